/* SPDX-License-Identifier: MIT */
/* What it takes for systemd to boot in a guest that is already set up. All settings go into /run. */
#ifndef SYSTEMD_H
#define SYSTEMD_H

#include <stdbool.h>

/* The program for "systemd", or NULL if the root has none. A path stays as it is. */
const char *find_init(const char *name);

bool is_systemd(const char *program);

/* For the process that is about to become systemd. */
void set_systemd_variables(void);

/* Two built-in commands, which do nothing for another init. */

/* INIT host|other SHARE... */
int prepare_systemd(char **arguments);

/* INIT. Waits for the boot to finish, and prints the system's state. */
int await_systemd(char **arguments);

#endif

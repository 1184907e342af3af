/* SPDX-License-Identifier: MIT */
#ifndef USER_H
#define USER_H

#include <stdbool.h>

/*
 * Takes on NAME or UID, with an optional :GROUP or :GID, as the root's /etc/passwd and /etc/group
 * have them. Sets HOME, USER and LOGNAME. Says on standard error why it failed.
 */
bool become_user(char *user);

/* The built-in command that prints the UID:GID that it runs as. */
int print_ids(char **arguments);

#endif

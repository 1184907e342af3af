/* SPDX-License-Identifier: MIT */
/* Turns the root of a host that is running into that of a machine that has just booted. */
#ifndef HOST_ROOT_H
#define HOST_ROOT_H

/* `in_use` lists the working folder and the shares. */
void freshen_host_root(char **in_use);

/* UID GID: the built-in command that gives a user what a login on a CI runner would. */
int admit_user(char **arguments);

#endif

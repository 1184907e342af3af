/* SPDX-License-Identifier: MIT */
/* Built-in commands that get a guest ready for a checkpoint. */
#ifndef CACHES_H
#define CACHES_H

/* Writes out what is cached for the disks. The shares write through, and are left alone. */
int sync_disks(char **arguments);

/* Forgets the files that no process uses, which the host may change before the guest goes on. */
int forget_files(char **arguments);

#endif

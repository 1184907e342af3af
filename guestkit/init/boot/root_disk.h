/* SPDX-License-Identifier: MIT */
#ifndef ROOT_DISK_H
#define ROOT_DISK_H

/* Mounts the disk that root= names, or the part of it that holds a system, and switches to it. */
void enter_root_disk(const char *name);

#endif

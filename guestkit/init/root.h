/* SPDX-License-Identifier: MIT */
/* Leaves the initramfs for another root file system. */
#ifndef ROOT_H
#define ROOT_H

#define NEW_ROOT "/mnt"

/* Makes NEW_ROOT the root. The initramfs stays at /dev/.kit, for its tools and modules. */
void switch_root(void);

/* Mounts the disk, or the first of its partitions that holds a system, and switches to it. */
void enter_root_disk(const char *disk);

#endif

/* SPDX-License-Identifier: MIT */
/* Finds the block device that a root= option means. */
#ifndef DISK_NAME_H
#define DISK_NAME_H

/*
 * Takes a path, UUID=, LABEL=, PARTUUID= (with /PARTNROFF=), PARTLABEL=, their /dev/disk/by-* links,
 * MAJOR:MINOR or a number in hexadecimal. Returns NULL if no device has that name. Anything else,
 * such as a file system's own tag, is returned as it is.
 */
const char *find_disk(const char *name);

/* What the devices are called, for a message. */
const char *list_disks(void);

#endif

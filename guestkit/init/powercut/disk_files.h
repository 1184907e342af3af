/* SPDX-License-Identifier: MIT */
/* Which files lie on the disk under test, and how to know them again in another guest. */
#ifndef DISK_FILES_H
#define DISK_FILES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct mount {
	char *source, *folder, *type;
	bool is_on_disk;
};

/* Reads the mounts afresh, and returns them with a NULL folder after the last. `disk` is a name such as "vda". */
const struct mount *read_mounts(const char *disk);

/* The disk itself and its partitions count too. It goes by the last read_mounts(). */
bool is_on_disk(const char *path);

/* A number that no earlier or later file shares, and that lasts through a power cut. 0 if there is no such file. */
uint64_t identify(const char *path, bool follow);

#define HASH_START 0xcbf29ce484222325
uint64_t hash_more(uint64_t hash, const void *bytes, size_t length);

#endif

/* SPDX-License-Identifier: MIT */
#ifndef ARCHIVE_H
#define ARCHIVE_H

/*
 * The stream that a copy travels in, either way. Unlike busybox's tar it keeps holes, and needs
 * no file's size in advance. Each entry is followed by its name and its link's target, with no NUL.
 * A file's extents come next, in order, each with its bytes; an empty one marks the file's end.
 */
#include <stdint.h>

#define ARCHIVE_MAX_NAME 4095
#define ARCHIVE_MAX_EXTENT (128 * 1024)

enum entry_kind {
	ENTRY_END = 1, /* of the archive */
	ENTRY_FOLDER = 2,
	ENTRY_FILE = 3,
	ENTRY_SYMBOLIC_LINK = 4,
	ENTRY_HARD_LINK = 5, /* to the name of an earlier file */
	ENTRY_OTHER = 6, /* a device, pipe or socket, which is not copied */
};

struct archive_entry {
	uint32_t kind;
	uint32_t mode;
	int64_t seconds; /* when it was modified */
	uint32_t nanoseconds;
	uint16_t name_length;
	uint16_t target_length;
};

struct archive_extent {
	int64_t offset;
	int64_t length;
};

#endif

/* SPDX-License-Identifier: MIT */
/* Makes places to mount on, even where nothing can be written. */
#ifndef MOUNT_POINT_H
#define MOUNT_POINT_H

#include <stdbool.h>

enum point_kind { POINT_FOLDER, POINT_FILE };

/*
 * Makes the path and the folders above it. A read-only folder that lacks the next name is covered
 * by a read-only copy in RAM, in which each of its entries is mounted.
 */
bool make_mount_point(const char *path, enum point_kind kind);

/* Makes the mount at STAGE the root of every process, and lets go of the old one. */
bool pivot_to_stage(void);

#endif

/* SPDX-License-Identifier: MIT */
/* A root folder on a kernel with no overlayfs: its files are read-only, and the usual folders take new ones. */
#ifndef READ_ONLY_ROOT_H
#define READ_ONLY_ROOT_H

#include <stdbool.h>

/*
 * Builds the root at STAGE, in `writable`, from the folder that is mounted at `lower`.
 * `in_use` lists the working folder and the shares, whose paths must not lead through a link.
 */
bool stage_read_only_root(const char *lower, const char *writable, bool is_host_root, char **in_use);

#endif

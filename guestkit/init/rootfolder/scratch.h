/* SPDX-License-Identifier: MIT */
/* Where the writes to a root folder go: an ext4 in a file that the host throws away, or else RAM. */
#ifndef SCRATCH_H
#define SCRATCH_H

#include <stdbool.h>
#include <sys/types.h>

#include "system.h"

/* Holds the overlay's layers between open_scratch() and hide_layers(). */
#define LAYERS KIT "/layers"

/* The host knows that the kernel has no overlayfs, and has told the user what becomes of writes. */
#define NO_OVERLAY "minivmm.no_overlay"

/* Needs no device, so that a saved guest can hold it. */
void make_scratch_loop(void);

/* Takes the folder where the root share is mounted. */
bool open_scratch(const char *root_share);
void hide_layers(void);

/* Covers a folder, which it makes if need be, with an empty one that is no part of the overlay. */
bool cover_with_scratch(const char *folder, mode_t mode);

#endif

/* SPDX-License-Identifier: MIT */
/* Whether a copy can fit, and what to do if it cannot. */
#ifndef FREE_SPACE_H
#define FREE_SPACE_H

#include <stdint.h>

/*
 * An upper bound on the bytes that can be put at a path, counting those that would be replaced.
 * It stops counting once there are enough.
 */
uint64_t room_at(const char *path, uint64_t wanted);

const char *remedy_for_no_room(const char *path);

#endif

/* SPDX-License-Identifier: MIT */
#ifndef CLOCK_H
#define CLOCK_H

/* A built-in command that writes the time of day, and then adds to it what it reads: each an int64_t of nanoseconds. */
int shift_clock(char **arguments);

#endif

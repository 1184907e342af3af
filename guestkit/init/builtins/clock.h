/* SPDX-License-Identifier: MIT */
#ifndef CLOCK_H
#define CLOCK_H

/* NANOSECONDS: a built-in command that adds them to the time of day, and prints the result. */
int shift_clock(char **arguments);

#endif

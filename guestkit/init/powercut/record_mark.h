/* SPDX-License-Identifier: MIT */
/* A disk that is being recorded answers, for its serial number, how far the record has come. */
#ifndef RECORD_MARK_H
#define RECORD_MARK_H

#include <stdint.h>

#define NO_MARK (-1)

/* Takes a name such as "vda", and returns what read_mark() needs. */
int open_marks(const char *disk);
int32_t read_mark(int marks);

/*
 * The built-in "settle DISK [names-first]": writes out all that the guest has cached, and prints the
 * mark. With the second word it does so in the order of early_commit.h.
 */
int settle(char **arguments);

#endif

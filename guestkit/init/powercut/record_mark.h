/* SPDX-License-Identifier: MIT */
/* A disk that is being recorded answers, for its serial number, how far the record has come. */
#ifndef RECORD_MARK_H
#define RECORD_MARK_H

#include <stdint.h>

#define NO_MARK (-1)

/* Takes a name such as "vda", and returns what read_mark() needs. */
int open_marks(const char *disk);
int32_t read_mark(int marks);

/* The built-in "settle DISK": writes out all that the guest has cached, and prints the mark. */
int settle(char **arguments);

#endif

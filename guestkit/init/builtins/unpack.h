/* SPDX-License-Identifier: MIT */
#ifndef UNPACK_H
#define UNPACK_H

/*
 * PATH BYTES: the built-in command that unpacks standard input, whose names are absolute.
 * It first checks that PATH has room for BYTES.
 */
int unpack(char **arguments);

#endif

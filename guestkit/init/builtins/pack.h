/* SPDX-License-Identifier: MIT */
#ifndef PACK_H
#define PACK_H

/* PATH: the built-in command that writes a file, or a folder as ".", to standard output. */
int pack(char **arguments);

#endif

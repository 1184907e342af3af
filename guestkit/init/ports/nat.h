/* SPDX-License-Identifier: MIT */
/* NAT can lead a port that has no socket to one that has, as a container's published port does. */
#ifndef NAT_H
#define NAT_H

#include <stdbool.h>

bool has_nat(void);

/* A descriptor that becomes readable when a module may have been loaded, or -1. */
int watch_for_nat(void);

/* Empties that descriptor, and tells whether NAT has come or gone since the last call. */
bool nat_has_changed(void);

#endif

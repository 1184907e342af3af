/* SPDX-License-Identifier: MIT */
/*
 * Lets a client of the host's be 127.0.0.1 in the guest, with no proxy. Its packets come in by the
 * card, and a routing rule sends back that way whatever a published port says to a client's port.
 */
#ifndef LOOPBACK_ROUTE_H
#define LOOPBACK_ROUTE_H

#include <stdbool.h>

#include "servers.h"

/* False if the kernel has no such rules. A server on loopback is then still reached, from the gateway. */
bool add_loopback_rules(const struct server *servers, int count);

/* The route that the rules lead to. Linux forgets it whenever the card goes down. */
void lay_loopback_route(void);

#endif

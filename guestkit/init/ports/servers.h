/* SPDX-License-Identifier: MIT */
/* Finding the server of a port in the kernel's tables of sockets. */
#ifndef SERVERS_H
#define SERVERS_H

#include <netinet/in.h>
#include <stdbool.h>
#include <stdint.h>

/* Where a server is bound. The later ones are preferred. */
enum binding {
	BOUND_NOWHERE,
	BOUND_IPV6, /* no packet of IPv4 reaches it */
	BOUND_OTHER,
	BOUND_CARD,
	BOUND_ANY,
	BOUND_LOOPBACK,
};

struct server {
	uint16_t port;
	bool udp;
	enum binding binding;
	uint32_t address;	  /* in the CPU's order: for clients that are not on loopback */
	struct in6_addr address6; /* for BOUND_IPV6 */
};

/* Fills in all but the port and the protocol. */
void find_servers(struct server *servers, int count);

/* What the connections of these servers have been given to send, and has not been acknowledged. */
unsigned long count_unsent(const struct server *servers, int count);

#endif

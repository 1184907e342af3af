/* SPDX-License-Identifier: MIT */
/* The card has no IPv6, so threads of init's pass bytes on to a server that has nothing else. */
#ifndef IPV6_RELAY_H
#define IPV6_RELAY_H

#include "servers.h"

struct relay {
	int socket;
	uint16_t port; /* at the card's address; 0 until the relay is first needed */
	struct sockaddr_in6 target;
};

/* Starts the relay if need be, and leads it to this server. It lasts as long as the guest. */
bool aim_relay(struct relay *relay, const struct server *server);

/* How many TCP connections are being passed on. */
int count_relayed(void);

#endif

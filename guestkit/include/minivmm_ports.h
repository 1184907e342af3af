/* SPDX-License-Identifier: MIT */
/*
 * What a guest's init and the host's network stack tell each other about the published ports.
 * Each message is one Ethernet frame, which needs no address or route and passes no firewall.
 * Numbers are in the CPU's order.
 */
#ifndef MINIVMM_PORTS_H
#define MINIVMM_PORTS_H

#include <stdint.h>

/* IEEE 802 keeps this one for local use. */
#define PORTS_ETHER_TYPE 0x88b5
#define PORTS_MOST 256

/* The ports that the host's clients have in the guest. Linux gives none out, and no rule can name 65535. */
#define PORTS_FIRST_CLIENT 61000
#define PORTS_LAST_CLIENT 65534

enum port_message_kind {
	PORT_MESSAGE_REPORT = 1,   /* from the guest: the server of each port, or no entries at first */
	PORT_MESSAGE_ANSWER = 2,   /* from the stack: the published ports, which now follow that report */
	PORT_MESSAGE_QUESTION = 3, /* from the stack: report again */
};

#define PORT_UDP 1
#define PORT_SERVED 2
#define PORT_HEARS_LOOPBACK 4 /* a packet from 127.0.0.1 reaches the server, and is answered */

struct port_message {
	uint16_t kind;
	uint16_t count;	 /* of the entries that follow */
	uint32_t number; /* of a report, and of its answer */
};

struct port_entry {
	uint16_t port;
	uint16_t server_port;
	uint32_t server_address;
	uint32_t traits;
};

#endif

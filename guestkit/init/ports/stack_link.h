/* SPDX-License-Identifier: MIT */
/* Messages to and from the host's network stack. */
#ifndef STACK_LINK_H
#define STACK_LINK_H

#include <stdbool.h>

#include "minivmm_ports.h"

struct port_news {
	struct port_message message;
	struct port_entry entries[PORTS_MOST];
};

/* Returns a descriptor that is readable when a message waits, or -1 if the kernel has no packet sockets. */
int open_stack_link(void);

/* False while the card is down or gone. */
bool tell_stack(const struct port_news *news);

/* False if none came in that time. */
bool hear_stack(struct port_news *news, int milliseconds);

#endif

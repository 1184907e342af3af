/* SPDX-License-Identifier: MIT */
/* The guest's side of --link. A card on a link has its IPv4 address at the end of its hardware address. */
#ifndef LINKS_H
#define LINKS_H

#include <stdbool.h>

bool is_on_link(const char *card);

/* Gives each card that is on a link its address. Their driver is loaded. */
bool raise_links(void);

/* The guest's address on its first link, and that of the server that knows its links' names. NULL with no link. */
const char *own_link_address(void);
const char *link_resolver_address(void);

#endif

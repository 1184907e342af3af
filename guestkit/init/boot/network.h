/* SPDX-License-Identifier: MIT */
/* The guest's side of --net. */
#ifndef NETWORK_H
#define NETWORK_H

#include <stdbool.h>

void raise_loopback(void);

/* Gives the one card, whose driver is loaded, its address and its route. */
bool raise_card(void);

/* Has the stack hear from the card, as a new stack must after a checkpoint. It does nothing without a card. */
void announce_card(void);

/* Has the current root ask the stack for names. It does nothing without a card. */
void name_resolver(void);

/* A built-in: await-port tcp|udp PORT ends once a server on that port can be reached from outside. */
int await_port(char **arguments);

#endif

/* SPDX-License-Identifier: MIT */
/* The guest's side of --net. */
#ifndef NETWORK_H
#define NETWORK_H

#include <stdbool.h>

#define CARD "eth0"

/* In the CPU's order: 10.0.2.15 and 10.0.2.2. */
#define CARD_ADDRESS 0x0a00020f
#define GATEWAY_ADDRESS 0x0a000202

void raise_loopback(void);

/* Gives the one card, whose driver is loaded, its address and its route. */
bool raise_card(void);

/* Whether there is a card, and MiniVmm's stack behind it. The benchmark runs this init on QEMU too. */
bool has_own_stack(void);

/* Has the stack hear from the card, as a new stack must after a checkpoint. It does nothing without a card. */
void announce_card(void);

/* Has the current root ask the links and the stack for names. It does nothing without a card. */
void name_resolver(void);

#endif

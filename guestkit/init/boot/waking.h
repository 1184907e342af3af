/* SPDX-License-Identifier: MIT */
/* A guest that is saved once and started many times. See docs/startup.md. */
#ifndef WAKING_H
#define WAKING_H

#include <stdbool.h>

#include "minivmm_channel.h"

/* Whether the host has hidden the devices, so as to save the guest before it sees any. */
bool boots_to_be_saved(void);

/* Has the host save the guest. It returns in each guest that starts from there, with the channel open. */
void sleep_until_started(void);

/* Asks the host for the time and a random seed. It must have sent no other frame. */
void renew(void);

void take_renewal(const struct renewal *renewal);

#endif

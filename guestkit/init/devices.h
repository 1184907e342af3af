/* SPDX-License-Identifier: MIT */
/* Loads the drivers of the machine's devices. */
#ifndef DEVICES_H
#define DEVICES_H

void open_channel(void);

/* Uses the polling driver if the host packed it, and the stock one otherwise. */
void attach_disks(void);

/* Moves the shares to the polling transport, if the host packed it. None may be mounted yet. */
void attach_polling_transport(void);

void attach_entropy(void);

void raise_loopback(void);

#endif

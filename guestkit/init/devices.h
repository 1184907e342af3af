/* SPDX-License-Identifier: MIT */
/* Loads the drivers of the machine's devices. */
#ifndef DEVICES_H
#define DEVICES_H

#include <stdbool.h>

#define STOCK_TRANSPORT "/sys/bus/platform/drivers/virtio-mmio"
#define POLLING_TRANSPORT "/sys/bus/platform/drivers/minivmm_mmio"

void load_channel_drivers(void);

bool has_devices(void);

void open_channel(void);

/* Before there is any device, so that a saved guest holds them. It reports no failure. */
void load_drivers_ahead(bool for_shares);

/* Uses the polling driver if the host packed it, and the stock one otherwise. */
void attach_disks(void);

/* Moves the shares to the polling transport, if the host packed it. None may be mounted yet. */
void attach_polling_transport(void);

void attach_entropy(void);

void raise_loopback(void);

#endif

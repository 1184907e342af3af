/* SPDX-License-Identifier: MIT */
/* Loads the drivers of the machine's devices. */
#ifndef DEVICES_H
#define DEVICES_H

#include <stdbool.h>

#define STOCK_TRANSPORT "/sys/bus/platform/drivers/virtio-mmio"
#define POLLING_TRANSPORT "/sys/bus/platform/drivers/minivmm_mmio"
#define STOCK_PCI_TRANSPORT "/sys/bus/pci/drivers/virtio-pci"

#define VIRTIO_BUS "/sys/bus/virtio"
#define VIRTIO_DEVICES VIRTIO_BUS "/devices"
#define POLLING_DRIVER VIRTIO_BUS "/drivers/minivmm_blk"

/* Each takes the path of an entry of VIRTIO_DEVICES. */
bool is_disk(const char *device);
bool has_polled_queues(const char *device);

void load_channel_drivers(void);

bool has_devices(void);

void open_channel(void);

/* Before there is any device, so that a saved guest holds them. It reports no failure. */
void load_drivers_ahead(bool for_shares, bool for_network);

/* The same for those that a root folder's scratch disk needs. */
void load_scratch_drivers(void);

/* Uses the polling driver if the host packed it, and the stock one otherwise. */
void attach_disks(void);

/* Moves the shares and the card to the polling transport, if the host packed it. None may be mounted yet. */
void attach_polling_transport(void);

void attach_entropy(void);

/* Gives the card its address too. Call it after the polling transport has been attached. */
void attach_network(void);

#endif

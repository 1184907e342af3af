// SPDX-License-Identifier: MIT
#include "pci.h"

#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "devices.h"
#include "system.h"

#define BRIDGE_CONFIG "/sys/bus/pci/devices/0000:00:00.0/config"
#define POLLING_PCI_TRANSPORT "/sys/bus/pci/drivers/minivmm_mmio"

/* Registers of the host bridge. It is a read, since a kernel in lockdown refuses writes. See PciBus.cs. */
enum knock { KNOCK_TO_BE_SAVED = 0x40, KNOCK_TO_GO_ON = 0x44 };

bool has_pci_bus(void)
{
	return access(BRIDGE_CONFIG, F_OK) == 0;
}

static void knock_at(enum knock knock)
{
	int bridge = open(BRIDGE_CONFIG, O_RDONLY | O_CLOEXEC);
	uint32_t ignored;

	(void)!pread(bridge, &ignored, sizeof(ignored), knock);
	close(bridge);
}

static bool move_to_polling_transport(const char *device)
{
	char parent[PATH_MAX];

	if (!has_polled_queues(device) || !realpath(path_of("%s/..", device), parent))
		return false;

	const char *function = basename(parent);

	if (write_file(STOCK_PCI_TRANSPORT "/unbind", function) &&
	    !write_file(POLLING_PCI_TRANSPORT "/bind", function))
		write_file(STOCK_PCI_TRANSPORT "/bind", function);
	return false;
}

static bool give_driver(const char *device)
{
	if (!is_disk(device) || !write_file(POLLING_DRIVER "/bind", basename(device)))
		write_file(VIRTIO_BUS "/drivers_probe", basename(device));
	return false;
}

void ask_for_pci_devices(bool to_be_saved)
{
	/* The stock transport takes each function that a scan finds. No driver is to start on it until it has been moved. */
	write_file(VIRTIO_BUS "/drivers_autoprobe", "0");
	knock_at(to_be_saved ? KNOCK_TO_BE_SAVED : KNOCK_TO_GO_ON);
	write_file("/sys/bus/pci/rescan", "1");
	if (access(POLLING_PCI_TRANSPORT, F_OK) == 0)
		find_entry(VIRTIO_DEVICES, "virtio*", move_to_polling_transport);
	write_file(VIRTIO_BUS "/drivers_autoprobe", "1");
	find_entry(VIRTIO_DEVICES, "virtio*", give_driver);
}

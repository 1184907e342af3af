// SPDX-License-Identifier: MIT
#include "devices.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/virtio_ids.h>
#include <stdio.h>
#include <string.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "agent/channel.h"
#include "links.h"
#include "network.h"
#include "power.h"
#include "report.h"
#include "serial_channel.h"
#include "system.h"

#define STOCK_DRIVER "/sys/bus/virtio/drivers/virtio_blk"

/* The port appears a few control messages after its driver has loaded. */
#define PORT_POLL_MICROSECONDS 2000
#define PORT_POLLS 15000

static bool exists(const char *path)
{
	return access(path, F_OK) == 0;
}

static bool open_port(const char *path)
{
	channel = open(path, O_RDWR | O_CLOEXEC);
	return channel >= 0;
}

/* A guest that is saved leaves the initramfs before it sees its devices. */
static const char *initramfs(void)
{
	return exists(KIT) ? KIT : "";
}

static bool load_module(const char *module)
{
	if (exists(path_of("/sys/module/%s/initstate", module)))
		return true;
	return *initramfs() ? run_tool("chroot", KIT, "/sbin/modprobe", "-q", module) :
			      run_tool("modprobe", "-q", module);
}

static void require_driver(const char *folder, const char *module, const char *option)
{
	if (!exists(folder) && !load_module(module))
		fail("this kernel has no %s driver. Build it with %s=y, or name its modules with --modules.",
		     module, option);
}

bool has_devices(void)
{
	return exists(VIRTIO_DEVICES "/virtio0");
}

void load_channel_drivers(void)
{
	/* The lab's devices are QEMU's, on PCI. A kernel with no virtio at all is given none. */
	if (boot_option("minivmm.pci") || boot_option("minivmm.lab"))
		require_driver(STOCK_PCI_TRANSPORT, "virtio_pci", "CONFIG_VIRTIO_PCI");
	else if (!has_devices() && !boot_option("minivmm.no_virtio"))
		require_driver(STOCK_TRANSPORT, "virtio_mmio", "CONFIG_VIRTIO_MMIO");
	if (!boot_option("minivmm.serial"))
		require_driver("/sys/class/virtio-ports", "virtio_console", "CONFIG_VIRTIO_CONSOLE");
}

void open_channel(void)
{
	if (boot_option("minivmm.serial")) {
		if (!open_serial_channel())
			fail("this kernel has neither a virtio console nor a second serial port. Build it with CONFIG_VIRTIO_CONSOLE=y.");
		return;
	}
	if (!has_devices() && boot_option("minivmm.pci"))
		fail("this kernel found no virtio device on PCI. Build it with CONFIG_PCI=y and CONFIG_PCI_MSI=y.");
	if (!has_devices())
		fail("this kernel found no virtio device. Build it with CONFIG_ACPI=y or CONFIG_VIRTIO_MMIO_CMDLINE_DEVICES=y.");
	for (int polls = 0; !find_entry("/dev", "vport*", open_port); polls++) {
		if (polls == PORT_POLLS)
			fail("the command channel's port did not appear in /dev.%s",
			     boot_option("minivmm.pci") ? " On PCI it needs CONFIG_PCI_MSI=y." : "");
		usleep(PORT_POLL_MICROSECONDS);
	}
}

static bool is_of_type(const char *device, unsigned int type)
{
	char path[PATH_MAX];
	unsigned int id = 0;

	snprintf(path, sizeof(path), "%s/device", device);

	FILE *file = fopen(path, "re");

	if (!file)
		return false;

	bool matches = fscanf(file, "%x", &id) == 1 && id == type;

	fclose(file);
	return matches;
}

bool is_disk(const char *device)
{
	return is_of_type(device, VIRTIO_ID_BLOCK);
}

static bool is_share(const char *device)
{
	return is_of_type(device, VIRTIO_ID_FS) || is_of_type(device, VIRTIO_ID_9P);
}

static bool is_card(const char *device)
{
	return is_of_type(device, VIRTIO_ID_NET);
}

bool has_polled_queues(const char *device)
{
	return is_share(device) || is_card(device);
}

static bool is_entropy(const char *device)
{
	return is_of_type(device, VIRTIO_ID_RNG);
}

static bool unbind_stock_driver(const char *device)
{
	write_file(STOCK_DRIVER "/unbind", basename(device));
	return false;
}

static bool bind_stock_driver(const char *device)
{
	write_file(STOCK_DRIVER "/bind", basename(device));
	return false;
}

static bool bind_polling_driver(const char *device)
{
	if (is_disk(device) && !exists(path_of("%s/driver", device)))
		write_file(POLLING_DRIVER "/bind", basename(device));
	return false;
}

static bool has_polling_driver(void)
{
	struct utsname kernel;
	char path[PATH_MAX];

	uname(&kernel);
	snprintf(path, sizeof(path), "%s/lib/modules/%s/minivmm_blk.ko", initramfs(), kernel.release);
	return exists(path);
}

static bool has_polling_transport(char *path)
{
	struct utsname kernel;

	uname(&kernel);
	return exists(format_path(path, "%s/lib/modules/%s/minivmm_mmio.ko", initramfs(), kernel.release));
}

void load_drivers_ahead(bool for_shares, bool for_network)
{
	char transport[PATH_MAX];

	if (has_polling_driver())
		load_module("minivmm_blk");
	else if (!exists(STOCK_DRIVER))
		load_module("virtio_blk");
	if (for_shares) {
		load_module("virtiofs");
		load_module("overlay");
	}
	if (for_network)
		load_module("virtio_net");
	if ((for_shares || for_network) && has_polling_transport(transport))
		run_tool("insmod", transport);
}

void load_scratch_drivers(void)
{
	load_module("loop");
	load_module("crc32c_generic"); /* ext4 asks for it at each mount */
	load_module("ext4");
}

void attach_disks(void)
{
	if (!find_entry(VIRTIO_DEVICES, "virtio*", is_disk))
		return;
	if (has_polling_driver()) {
		/* A built-in stock driver has taken the disks already. */
		find_entry(STOCK_DRIVER, "virtio*", unbind_stock_driver);
		if (load_module("minivmm_blk")) {
			find_entry(VIRTIO_DEVICES, "virtio*", bind_polling_driver);
			return;
		}
		notice("the kernel refused the polling driver, so the disks use the stock one.");
		find_entry(VIRTIO_DEVICES, "virtio*", bind_stock_driver);
	}
	require_driver(STOCK_DRIVER, "virtio_blk", "CONFIG_VIRTIO_BLK");
}

void attach_polling_transport(void)
{
	char path[PATH_MAX];

	if (exists(POLLING_TRANSPORT) || !has_polling_driver() ||
	    !find_entry(VIRTIO_DEVICES, "virtio*", has_polled_queues))
		return;
	if (!has_polling_transport(path))
		notice("the polling transport does not build for this kernel, so shares and the network take interrupts.");
	else if (!run_tool("insmod", path))
		notice("the kernel refused the polling transport, so shares and the network take interrupts.");
}

void attach_entropy(void)
{
	if (find_entry(VIRTIO_DEVICES, "virtio*", is_entropy))
		require_driver("/sys/bus/virtio/drivers/virtio_rng", "virtio_rng",
			       "CONFIG_HW_RANDOM_VIRTIO");
}

void attach_network(void)
{
	if (!find_entry(VIRTIO_DEVICES, "virtio*", is_card))
		return;
	require_driver("/sys/bus/virtio/drivers/virtio_net", "virtio_net", "CONFIG_VIRTIO_NET");
	if ((!is_on_link(CARD) && !raise_card()) || !raise_links())
		fail("the network card cannot be given its address: %m. Build the kernel with CONFIG_INET=y.");
}

// SPDX-License-Identifier: MIT
#include "waking.h"

#include <fcntl.h>
#include <linux/random.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "agent/channel.h"
#include "devices.h"
#include "pci.h"
#include "power.h"
#include "report.h"
#include "system.h"

#define PLATFORM_DEVICES "/sys/bus/platform/devices/"

/* The slot that init knocks at tells the host whether to save the guest before it shows the devices. */
enum knock { KNOCK_TO_BE_SAVED, KNOCK_TO_GO_ON };

/* A slot has one name if ACPI described it, and another if the kernel's command line did. */
static char *name_slot(char *name, int slot)
{
	format_path(name, "LNRO0005:%02x", slot);
	if (access(path_of(PLATFORM_DEVICES "%s", name), F_OK) < 0)
		format_path(name, "virtio-mmio.%d", slot);
	return name;
}

static bool probe(const char *transport, int slot)
{
	char name[PATH_MAX];

	return write_file(path_of("%s/bind", transport), name_slot(name, slot));
}

/* Probing needs no driver or right that a kernel could lack, as a port of our own would. */
static void ask_for_mmio_devices(enum knock knock)
{
	probe(STOCK_TRANSPORT, knock);
	probe(STOCK_TRANSPORT, knock);
	for (int slot = 0; probe(POLLING_TRANSPORT, slot) || probe(STOCK_TRANSPORT, slot); slot++)
		;
}

static void ask_for_devices(enum knock knock)
{
	before_report = NULL;
	if (boot_option("minivmm.pci"))
		ask_for_pci_devices(knock == KNOCK_TO_BE_SAVED);
	else
		ask_for_mmio_devices(knock);
	open_channel();
}

/* A guest with something to report is not saved, so that each run hears it. */
static void go_on_unsaved(void)
{
	ask_for_devices(KNOCK_TO_GO_ON);
}

static bool has_place_to_knock(void)
{
	char name[PATH_MAX];

	if (boot_option("minivmm.pci"))
		return has_pci_bus();
	return access(path_of(PLATFORM_DEVICES "%s", name_slot(name, 0)), F_OK) == 0;
}

bool boots_to_be_saved(void)
{
	if (has_devices() || !has_place_to_knock())
		return false;
	before_report = go_on_unsaved;
	return true;
}

void sleep_until_started(void)
{
	if (channel >= 0)
		return;
	ask_for_devices(KNOCK_TO_BE_SAVED);
	renew();
}

/* Linux draws the boot id when it is first read, which nothing has done before the guest is saved. */
static void reseed(const struct renewal *renewal)
{
	struct {
		int bits, length;
		uint8_t bytes[sizeof(renewal->seed)];
	} entropy = { 8 * sizeof(renewal->seed), sizeof(renewal->seed), { 0 } };
	int pool = open("/dev/urandom", O_WRONLY | O_CLOEXEC);

	memcpy(entropy.bytes, renewal->seed, sizeof(renewal->seed));
	if (ioctl(pool, RNDADDENTROPY, &entropy) < 0 || ioctl(pool, RNDRESEEDCRNG) < 0)
		fail("cannot reseed the kernel's random numbers: %m. Use --boot cold.");
	close(pool);
}

void take_renewal(const struct renewal *renewal)
{
	clock_settime(CLOCK_REALTIME, &(struct timespec){ renewal->seconds, renewal->nanoseconds });
	reseed(renewal);
}

void renew(void)
{
	struct frame_header header;
	struct renewal renewal;
	const void *payload;

	send_frame(FRAME_RENEW, 0, 0, "", 0);
	payload = receive_frame(&header);
	if (!payload || header.type != FRAME_RENEW || header.length != sizeof(renewal))
		shut_down(ENDING_POWER_OFF);
	memcpy(&renewal, payload, sizeof(renewal));
	take_renewal(&renewal);
}

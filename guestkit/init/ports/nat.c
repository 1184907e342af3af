// SPDX-License-Identifier: MIT
#include "nat.h"

#include <errno.h>
#include <linux/netlink.h>
#include <sys/socket.h>
#include <unistd.h>

#define KERNEL_EVENTS 1

static int events = -1;
static bool had_nat;

/* Only a loaded module has this file. NAT that is built in says nothing of whether anyone uses it. */
bool has_nat(void)
{
	return access("/sys/module/nf_nat/initstate", F_OK) == 0;
}

int watch_for_nat(void)
{
	struct sockaddr_nl kernel = { .nl_family = AF_NETLINK, .nl_groups = KERNEL_EVENTS };

	events = socket(AF_NETLINK, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, NETLINK_KOBJECT_UEVENT);
	if (events >= 0 && bind(events, (struct sockaddr *)&kernel, sizeof(kernel)) < 0) {
		close(events);
		events = -1;
	}
	return events;
}

bool nat_has_changed(void)
{
	bool has_news = false;
	char ignored;

	while (recv(events, &ignored, sizeof(ignored), 0) >= 0 || errno == ENOBUFS)
		has_news = true;
	if (!has_news || has_nat() == had_nat)
		return false;
	had_nat = !had_nat;
	return true;
}

// SPDX-License-Identifier: MIT
#include "links.h"

#include <arpa/inet.h>
#include <net/if.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "system.h"

/* As in devices/Links/LinkAddress.cs. */
#define MAC_PREFIX "\x02\x4d"
#define MAC_PREFIX_BYTES 2
#define NETMASK 0xffffff00
#define RESOLVER_SEAT 1

static char own[INET_ADDRSTRLEN], resolver[INET_ADDRSTRLEN];

static bool control(const char *card, unsigned long request, struct ifreq *argument)
{
	int any = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	snprintf(argument->ifr_name, sizeof(argument->ifr_name), "%s", card);

	bool done = any >= 0 && ioctl(any, request, argument) == 0;

	if (any >= 0)
		close(any);
	return done;
}

static bool set_address(const char *card, unsigned long request, in_addr_t address)
{
	struct sockaddr_in internet = { .sin_family = AF_INET, .sin_addr = { address } };
	struct ifreq argument = { 0 };

	memcpy(&argument.ifr_addr, &internet, sizeof(internet));
	return control(card, request, &argument);
}

/* Zero for a card that is on no link. */
static in_addr_t address_on_link(const char *card)
{
	struct ifreq argument = { 0 };
	const char *mac = argument.ifr_hwaddr.sa_data;
	in_addr_t address = 0;

	if (control(card, SIOCGIFHWADDR, &argument) && memcmp(mac, MAC_PREFIX, MAC_PREFIX_BYTES) == 0)
		memcpy(&address, mac + MAC_PREFIX_BYTES, sizeof(address));
	return address;
}

bool is_on_link(const char *card)
{
	return address_on_link(card) != 0;
}

static bool fails_to_rise(const char *folder)
{
	const char *card = basename(folder);
	in_addr_t address = address_on_link(card);
	in_addr_t names = (address & htonl(NETMASK)) | htonl(RESOLVER_SEAT);

	if (!address)
		return false;
	if (!*own) {
		inet_ntop(AF_INET, &address, own, sizeof(own));
		inet_ntop(AF_INET, &names, resolver, sizeof(resolver));
	}
	/* A link has no router, and the kernel would go on asking for one. */
	write_file(path_of("/proc/sys/net/ipv6/conf/%s/router_solicitations", card), "0");
	return !set_address(card, SIOCSIFADDR, address) || !set_address(card, SIOCSIFNETMASK, htonl(NETMASK)) ||
	       !control(card, SIOCSIFFLAGS, &(struct ifreq){ .ifr_flags = IFF_UP | IFF_MULTICAST });
}

bool raise_links(void)
{
	return !find_entry("/sys/class/net", "eth*", fails_to_rise);
}

const char *own_link_address(void)
{
	return *own ? own : NULL;
}

const char *link_resolver_address(void)
{
	return *resolver ? resolver : NULL;
}

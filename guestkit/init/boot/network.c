// SPDX-License-Identifier: MIT
#include "network.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <net/if.h>
#include <net/route.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "links.h"
#include "mount_point.h"
#include "system.h"
#include "undoable_edits.h"

#define NETMASK 0xffffff00
#define OWN_MTU 65535
#define RESOLVER_TEXT "nameserver 10.0.2.3\n"

#define RESOLVER_FILE "/etc/resolv.conf"
#define RESOLVER_COPY KIT "/resolv.conf"

static bool is_raised;

static bool control(unsigned long request, void *argument)
{
	int any = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	bool done = any >= 0 && ioctl(any, request, argument) == 0;

	if (any >= 0)
		close(any);
	return done;
}

static struct sockaddr address_of(uint32_t number)
{
	union {
		struct sockaddr_in internet;
		struct sockaddr any;
	} address = { .internet = { .sin_family = AF_INET, .sin_addr = { htonl(number) } } };

	return address.any;
}

void raise_loopback(void)
{
	control(SIOCSIFFLAGS, &(struct ifreq){ .ifr_name = "lo", .ifr_flags = IFF_UP });
}

bool raise_card(void)
{
	struct rtentry everywhere = {
		.rt_dst = address_of(INADDR_ANY),
		.rt_genmask = address_of(INADDR_ANY),
		.rt_gateway = address_of(GATEWAY_ADDRESS),
		.rt_flags = RTF_UP | RTF_GATEWAY,
	};

	/* The stack has no IPv6, and the kernel would go on asking for a router. */
	write_file("/proc/sys/net/ipv6/conf/" CARD "/disable_ipv6", "1");
	is_raised = control(SIOCSIFADDR, &(struct ifreq){ .ifr_name = CARD, .ifr_addr = address_of(CARD_ADDRESS) }) &&
		   control(SIOCSIFNETMASK, &(struct ifreq){ .ifr_name = CARD, .ifr_netmask = address_of(NETMASK) }) &&
		   control(SIOCSIFFLAGS, &(struct ifreq){ .ifr_name = CARD, .ifr_flags = IFF_UP | IFF_MULTICAST }) &&
		   control(SIOCADDRT, &everywhere);
	return is_raised;
}

bool has_own_stack(void)
{
	struct ifreq card = { .ifr_name = CARD };

	return is_raised && control(SIOCGIFMTU, &card) && card.ifr_mtu == OWN_MTU;
}

/* Linux announces an address that is set, even to what it was. */
void announce_card(void)
{
	struct ifreq card = { .ifr_name = CARD };

	if (!is_raised)
		return;
	write_file("/proc/sys/net/ipv4/conf/" CARD "/arp_notify", "1");
	if (control(SIOCGIFHWADDR, &card))
		control(SIOCSIFHWADDR, &card);
}

/* A root's own file stays as it is. It is often a link into a /run that is empty, so the link itself is covered. */
void name_resolver(void)
{
	/* The links' server comes first, since it leaves the names that it does not know to the next. */
	const char *of_links = link_resolver_address() ? path_of("nameserver %s\n", link_resolver_address()) : "";
	const char *text = path_of("%s%s", of_links, is_raised ? RESOLVER_TEXT : "");
	struct stat own;

	if (!*text)
		return;
	add_folder("/etc");
	if (lstat(RESOLVER_FILE, &own) < 0 &&
	    (add_text(RESOLVER_FILE, text) || !make_mount_point(RESOLVER_FILE, POINT_FILE)))
		return;
	unlink(RESOLVER_COPY);
	add_text(RESOLVER_COPY, text);

	int place = open(RESOLVER_FILE, O_PATH | O_NOFOLLOW | O_CLOEXEC);

	mount(RESOLVER_COPY, path_of("/proc/self/fd/%d", place), NULL, MS_BIND, NULL);
	close(place);
}

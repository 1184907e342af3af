// SPDX-License-Identifier: MIT
#include "network.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <net/if.h>
#include <net/route.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "mount_point.h"
#include "system.h"
#include "undoable_edits.h"

#define CARD "eth0"
#define ADDRESS "10.0.2.15"
#define NETMASK "255.255.255.0"
#define GATEWAY "10.0.2.2"
#define RESOLVER_TEXT "nameserver 10.0.2.3\n"

#define RESOLVER_FILE "/etc/resolv.conf"
#define RESOLVER_COPY KIT "/resolv.conf"

#define TCP_LISTENING 0x0a
#define UDP_UNCONNECTED 0x07
#define PORT_POLL_MICROSECONDS 20000

static bool has_card;

static bool control(unsigned long request, void *argument)
{
	int any = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	bool done = any >= 0 && ioctl(any, request, argument) == 0;

	if (any >= 0)
		close(any);
	return done;
}

static struct sockaddr address_of(const char *text)
{
	union {
		struct sockaddr_in internet;
		struct sockaddr any;
	} address = { .internet = { .sin_family = AF_INET, .sin_addr = { inet_addr(text) } } };

	return address.any;
}

void raise_loopback(void)
{
	control(SIOCSIFFLAGS, &(struct ifreq){ .ifr_name = "lo", .ifr_flags = IFF_UP });
}

bool raise_card(void)
{
	struct rtentry everywhere = {
		.rt_dst = address_of("0.0.0.0"),
		.rt_genmask = address_of("0.0.0.0"),
		.rt_gateway = address_of(GATEWAY),
		.rt_flags = RTF_UP | RTF_GATEWAY,
	};

	/* The stack has no IPv6, and the kernel would go on asking for a router. */
	write_file("/proc/sys/net/ipv6/conf/" CARD "/disable_ipv6", "1");
	/* The stack lets clients in once it has heard from us. */
	write_file("/proc/sys/net/ipv4/conf/" CARD "/arp_notify", "1");
	has_card = control(SIOCSIFADDR, &(struct ifreq){ .ifr_name = CARD, .ifr_addr = address_of(ADDRESS) }) &&
		   control(SIOCSIFNETMASK, &(struct ifreq){ .ifr_name = CARD, .ifr_netmask = address_of(NETMASK) }) &&
		   control(SIOCSIFFLAGS, &(struct ifreq){ .ifr_name = CARD, .ifr_flags = IFF_UP | IFF_MULTICAST }) &&
		   control(SIOCADDRT, &everywhere);
	return has_card;
}

/* Linux announces an address that is set, even to what it was. */
void announce_card(void)
{
	struct ifreq card = { .ifr_name = CARD };

	if (has_card && control(SIOCGIFHWADDR, &card))
		control(SIOCSIFHWADDR, &card);
}

/* A root's own file stays as it is. It is often a link into a /run that is empty, so the link itself is covered. */
void name_resolver(void)
{
	struct stat own;

	if (!has_card)
		return;
	add_folder("/etc");
	if (lstat(RESOLVER_FILE, &own) < 0 &&
	    (add_text(RESOLVER_FILE, RESOLVER_TEXT) || !make_mount_point(RESOLVER_FILE, POINT_FILE)))
		return;
	unlink(RESOLVER_COPY);
	add_text(RESOLVER_COPY, RESOLVER_TEXT);

	int place = open(RESOLVER_FILE, O_PATH | O_NOFOLLOW | O_CLOEXEC);

	mount(RESOLVER_COPY, path_of("/proc/self/fd/%d", place), NULL, MS_BIND, NULL);
	close(place);
}

/* The tables print each address as words in the CPU's order. Any address will do but loopback's. */
static bool is_reachable(const char *address)
{
	size_t length = strlen(address);
	bool is_ipv4 = length == 8 || strncmp(address, "0000000000000000FFFF0000", 24) == 0;

	return is_ipv4 ? strcmp(address + length - 2, "7F") != 0 : strspn(address, "0") == length;
}

static bool lists_server(const char *table, unsigned int wanted_port, unsigned int wanted_state)
{
	FILE *sockets = fopen(table, "re");
	char line[256], address[33];
	unsigned int port, state;
	bool found = false;

	if (!sockets)
		return false;
	while (!found && fgets(line, sizeof(line), sockets))
		found = sscanf(line, "%*d: %32[0-9A-F]:%x %*s %x", address, &port, &state) == 3 &&
			port == wanted_port && state == wanted_state && is_reachable(address);
	fclose(sockets);
	return found;
}

/* It does not connect, since a server may take only one client. */
int await_port(char **arguments)
{
	unsigned int state = strcmp(arguments[0], "udp") ? TCP_LISTENING : UDP_UNCONNECTED;
	unsigned int port = atoi(arguments[1]);

	while (!lists_server(path_of("/proc/net/%s", arguments[0]), port, state) &&
	       !lists_server(path_of("/proc/net/%s6", arguments[0]), port, state))
		usleep(PORT_POLL_MICROSECONDS);
	return EXIT_SUCCESS;
}

// SPDX-License-Identifier: MIT
#include "servers.h"

#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "boot/network.h"

#define WORD_DIGITS 8

/* An address that only a socket which is bound to all of them has. */
#define UNUSED_LOOPBACK 0x7ffffffe

struct row {
	struct in6_addr address; /* one of IPv4 is mapped */
	unsigned int port, state;
	unsigned long unsent;
};

/* The tables print each address as words in the CPU's order. */
static bool read_row(FILE *table, struct row *row)
{
	char line[256], digits[33];

	while (fgets(line, sizeof(line), table)) {
		if (sscanf(line, "%*d: %32[0-9A-F]:%x %*s %x %lx", digits, &row->port, &row->state,
			   &row->unsent) != 4)
			continue;

		int words = strlen(digits) / WORD_DIGITS;

		row->address = (struct in6_addr){ .s6_addr32 = { 0, 0, htonl(0xffff), 0 } };
		for (int word = 0; word < words; word++)
			sscanf(digits + word * WORD_DIGITS, "%8x", &row->address.s6_addr32[4 - words + word]);
		return true;
	}
	return false;
}

/* The tables do not show IPV6_V6ONLY, but a socket without it has the port for IPv4 too. */
static bool is_taken_for_ipv4(const struct server *server)
{
	struct sockaddr_in place = { AF_INET, htons(server->port), { htonl(UNUSED_LOOPBACK) }, { 0 } };
	int probe = socket(AF_INET, (server->udp ? SOCK_DGRAM : SOCK_STREAM) | SOCK_CLOEXEC, 0);

	setsockopt(probe, SOL_SOCKET, SO_REUSEADDR, &(int){ !server->udp }, sizeof(int));

	bool taken = bind(probe, (struct sockaddr *)&place, sizeof(place)) < 0;

	close(probe);
	return taken;
}

static enum binding binding_of(const struct server *server, const struct in6_addr *address)
{
	uint32_t ipv4 = ntohl(address->s6_addr32[3]);

	if (IN6_IS_ADDR_UNSPECIFIED(address))
		return is_taken_for_ipv4(server) ? BOUND_ANY : BOUND_IPV6;
	if (!IN6_IS_ADDR_V4MAPPED(address))
		return BOUND_IPV6;
	if (ipv4 == INADDR_ANY)
		return BOUND_ANY;
	if (ipv4 >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET)
		return BOUND_LOOPBACK;
	return ipv4 == CARD_ADDRESS ? BOUND_CARD : BOUND_OTHER;
}

static void consider(struct server *server, const struct in6_addr *address)
{
	enum binding binding = binding_of(server, address);
	uint32_t ipv4 = ntohl(address->s6_addr32[3]);

	if (binding < server->binding || (binding == server->binding && ipv4 != INADDR_LOOPBACK))
		return;
	server->binding = binding;
	server->address = binding == BOUND_ANY || binding == BOUND_IPV6 ? CARD_ADDRESS : ipv4;
	server->address6 = IN6_IS_ADDR_UNSPECIFIED(address) ? in6addr_loopback : *address;
}

static void search_table(const char *path, bool udp, struct server *servers, int count)
{
	bool wanted = false;
	struct row row;

	for (int index = 0; index < count; index++)
		wanted |= servers[index].udp == udp;

	FILE *table = wanted ? fopen(path, "re") : NULL;

	if (!table)
		return;
	/* TCP's listeners come first. A UDP socket that has a peer is no server. */
	while (read_row(table, &row) && (udp || row.state == TCP_LISTEN)) {
		if (udp && row.state != TCP_CLOSE)
			continue;
		for (int index = 0; index < count; index++)
			if (servers[index].udp == udp && servers[index].port == row.port)
				consider(&servers[index], &row.address);
	}
	fclose(table);
}

void find_servers(struct server *servers, int count)
{
	for (int index = 0; index < count; index++) {
		servers[index].binding = BOUND_NOWHERE;
		servers[index].address = CARD_ADDRESS;
	}
	search_table("/proc/net/tcp", false, servers, count);
	search_table("/proc/net/tcp6", false, servers, count);
	search_table("/proc/net/udp", true, servers, count);
	search_table("/proc/net/udp6", true, servers, count);
}

static unsigned long count_unsent_in(const char *path, const struct server *servers, int count)
{
	FILE *table = fopen(path, "re");
	unsigned long unsent = 0;
	struct row row;

	if (!table)
		return 0;
	while (read_row(table, &row))
		for (int index = 0; index < count; index++)
			if (!servers[index].udp && servers[index].port == row.port && row.state != TCP_LISTEN)
				unsent += row.unsent;
	fclose(table);
	return unsent;
}

unsigned long count_unsent(const struct server *servers, int count)
{
	return count_unsent_in("/proc/net/tcp", servers, count) +
	       count_unsent_in("/proc/net/tcp6", servers, count);
}

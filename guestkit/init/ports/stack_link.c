// SPDX-License-Identifier: MIT
#include "stack_link.h"

#include <arpa/inet.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <poll.h>
#include <sys/socket.h>

#include "boot/network.h"

static int link_socket = -1;
static struct sockaddr_ll gateway = { .sll_family = AF_PACKET,
				      .sll_halen = 6,
				      .sll_addr = { 0x52, 0x55, 10, 0, 2, 2 } };

/* The card has another number once its driver has been loaded anew. */
static bool find_card(void)
{
	gateway.sll_protocol = htons(PORTS_ETHER_TYPE);
	gateway.sll_ifindex = if_nametoindex(CARD);
	return gateway.sll_ifindex && bind(link_socket, (struct sockaddr *)&gateway, sizeof(gateway)) == 0;
}

int open_stack_link(void)
{
	link_socket = socket(AF_PACKET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	/* A test may have made the card slow or lossy. */
	setsockopt(link_socket, SOL_PACKET, PACKET_QDISC_BYPASS, &(int){ 1 }, sizeof(int));
	return link_socket >= 0 && find_card() ? link_socket : -1;
}

static size_t size_of(const struct port_news *news)
{
	return sizeof(news->message) + news->message.count * sizeof(*news->entries);
}

static bool try_to_send(const struct port_news *news)
{
	return sendto(link_socket, news, size_of(news), 0, (struct sockaddr *)&gateway, sizeof(gateway)) > 0;
}

bool tell_stack(const struct port_news *news)
{
	/* A full ring refuses what bypasses the card's queue, so the second try waits in that. */
	if (try_to_send(news))
		return true;
	setsockopt(link_socket, SOL_PACKET, PACKET_QDISC_BYPASS, &(int){ 0 }, sizeof(int));

	bool sent = try_to_send(news) || (find_card() && try_to_send(news));

	setsockopt(link_socket, SOL_PACKET, PACKET_QDISC_BYPASS, &(int){ 1 }, sizeof(int));
	return sent;
}

bool hear_stack(struct port_news *news, int milliseconds)
{
	struct pollfd watch = { link_socket, POLLIN, 0 };

	while (poll(&watch, 1, milliseconds) > 0) {
		ssize_t length = recv(link_socket, news, sizeof(*news), 0);

		if (length >= (ssize_t)sizeof(news->message) && (size_t)length >= size_of(news))
			return true;
	}
	return false;
}

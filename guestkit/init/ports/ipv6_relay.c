// SPDX-License-Identifier: MIT
#include "ipv6_relay.h"

#include <netinet/tcp.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "boot/network.h"
#include "minivmm_ports.h"

#define CHUNK_BYTES 65536
#define STACK_BYTES (3 * CHUNK_BYTES)
#define CLIENT_PORTS (PORTS_LAST_CLIENT - PORTS_FIRST_CLIENT + 1)
#define REST_MICROSECONDS 100000

struct connection {
	int client, server;
	struct sockaddr_in6 target;
	atomic_bool failed;
};

struct sender {
	int socket; /* towards the server; 0 until its first datagram */
	struct sockaddr_in address;
};

static atomic_int relayed;

/* They take their turns like any other task, whatever the priority of the thread that starts them. */
static bool start_thread(pthread_t *thread, void *(*run)(void *), void *argument)
{
	pthread_attr_t settings;

	pthread_attr_init(&settings);
	pthread_attr_setstacksize(&settings, STACK_BYTES);
	pthread_attr_setinheritsched(&settings, PTHREAD_EXPLICIT_SCHED);
	pthread_attr_setschedpolicy(&settings, SCHED_OTHER);
	pthread_attr_setschedparam(&settings, &(struct sched_param){ 0 });

	bool started = pthread_create(thread, &settings, run, argument) == 0;

	pthread_attr_destroy(&settings);
	return started;
}

static bool start_detached(void *(*run)(void *), void *argument)
{
	pthread_t thread;

	return start_thread(&thread, run, argument) && pthread_detach(thread) == 0;
}

/* It sends a reset, and wakes a thread that waits on the socket. */
static void reset(int socket)
{
	(void)!connect(socket, &(struct sockaddr){ .sa_family = AF_UNSPEC }, sizeof(struct sockaddr));
}

/* After a failed write, the other direction still passes on what that peer had sent. */
static void pump(struct connection *connection, int from, int to)
{
	char chunk[CHUNK_BYTES];
	ssize_t count;

	setsockopt(to, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
	while ((count = read(from, chunk, sizeof(chunk))) > 0) {
		if (send(to, chunk, count, MSG_NOSIGNAL) != count) {
			connection->failed = true;
			return;
		}
	}
	if (count < 0 || connection->failed)
		reset(to);
	else
		shutdown(to, SHUT_WR);
}

static void *pump_to_server(void *argument)
{
	struct connection *connection = argument;

	pump(connection, connection->client, connection->server);
	return NULL;
}

static void *relay_connection(void *argument)
{
	struct connection *connection = argument;
	pthread_t inward;

	relayed++;
	connection->server = socket(AF_INET6, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (connect(connection->server, (struct sockaddr *)&connection->target, sizeof(connection->target)) == 0 &&
	    start_thread(&inward, pump_to_server, connection)) {
		pump(connection, connection->server, connection->client);
		relayed--;
		pthread_join(inward, NULL);
	} else {
		reset(connection->client);
		relayed--;
	}
	close(connection->client);
	close(connection->server);
	free(connection);
	return NULL;
}

static void *relay_connections(void *argument)
{
	const struct relay *relay = argument;

	for (;;) {
		int client = accept4(relay->socket, NULL, NULL, SOCK_CLOEXEC);
		struct connection *connection = client < 0 ? NULL : calloc(1, sizeof(*connection));

		if (connection) {
			connection->client = client;
			connection->target = relay->target;
			if (start_detached(relay_connection, connection))
				continue;
		}
		reset(client);
		close(client);
		free(connection);
		usleep(REST_MICROSECONDS);
	}
	return NULL;
}

/* Each client gets a socket of its own, so that the server's answer says whom it is for. */
static void pass_to_server(const struct relay *relay, int epoll, struct sender *senders)
{
	char datagram[CHUNK_BYTES];
	struct sockaddr_in from;
	ssize_t length = recvfrom(relay->socket, datagram, sizeof(datagram), MSG_DONTWAIT,
				  (struct sockaddr *)&from, &(socklen_t){ sizeof(from) });

	if (length < 0 || ntohs(from.sin_port) < PORTS_FIRST_CLIENT || ntohs(from.sin_port) > PORTS_LAST_CLIENT)
		return;

	struct sender *sender = &senders[ntohs(from.sin_port) - PORTS_FIRST_CLIENT];

	if (sender->socket <= 0) {
		sender->socket = socket(AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0);
		epoll_ctl(epoll, EPOLL_CTL_ADD, sender->socket, &(struct epoll_event){ EPOLLIN, { .ptr = sender } });
	}
	sender->address = from;
	sendto(sender->socket, datagram, length, 0, (const struct sockaddr *)&relay->target, sizeof(relay->target));
}

static void pass_to_client(const struct relay *relay, const struct sender *sender)
{
	char datagram[CHUNK_BYTES];
	ssize_t length = recv(sender->socket, datagram, sizeof(datagram), MSG_DONTWAIT);

	if (length >= 0)
		sendto(relay->socket, datagram, length, 0, (const struct sockaddr *)&sender->address,
		       sizeof(sender->address));
}

static void *relay_datagrams(void *argument)
{
	const struct relay *relay = argument;
	struct sender *senders = calloc(CLIENT_PORTS, sizeof(*senders));
	int epoll = epoll_create1(EPOLL_CLOEXEC);
	struct epoll_event event = { EPOLLIN, { .ptr = NULL } };

	if (!senders || epoll_ctl(epoll, EPOLL_CTL_ADD, relay->socket, &event) < 0)
		return NULL;
	for (;;) {
		if (epoll_wait(epoll, &event, 1, -1) != 1)
			continue;
		if (event.data.ptr)
			pass_to_client(relay, event.data.ptr);
		else
			pass_to_server(relay, epoll, senders);
	}
}

bool aim_relay(struct relay *relay, const struct server *server)
{
	struct sockaddr_in place = { .sin_family = AF_INET, .sin_addr = { htonl(CARD_ADDRESS) } };

	relay->target = (struct sockaddr_in6){ .sin6_family = AF_INET6,
					       .sin6_port = htons(server->port),
					       .sin6_addr = server->address6 };
	if (relay->port)
		return true;
	relay->socket = socket(AF_INET, (server->udp ? SOCK_DGRAM : SOCK_STREAM) | SOCK_CLOEXEC, 0);
	if (bind(relay->socket, (struct sockaddr *)&place, sizeof(place)) < 0 ||
	    getsockname(relay->socket, (struct sockaddr *)&place, &(socklen_t){ sizeof(place) }) < 0 ||
	    (!server->udp && listen(relay->socket, SOMAXCONN) < 0) ||
	    !start_detached(server->udp ? relay_datagrams : relay_connections, relay)) {
		close(relay->socket);
		return false;
	}
	relay->port = ntohs(place.sin_port);
	return true;
}

int count_relayed(void)
{
	return relayed;
}

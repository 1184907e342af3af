/* A server on port 7 that does as each line of its input says, and prints a line when it has. */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

union place {
	struct sockaddr_in6 six;
	struct sockaddr_in four;
	struct sockaddr any;
};

static char data[1 << 16];
static int server = -1;

/* "::only" is "::" with IPV6_V6ONLY. */
static void bind_to(const char *address, int type)
{
	int only = strcmp(address, "::only") == 0;
	union place place = { .six = { .sin6_family = AF_INET, .sin6_port = htons(7) } };

	if (strchr(address, ':')) {
		place.six.sin6_family = AF_INET6;
		inet_pton(AF_INET6, only ? "::" : address, &place.six.sin6_addr);
	} else {
		inet_pton(AF_INET, address, &place.four.sin_addr);
	}
	server = socket(place.any.sa_family, type, 0);
	setsockopt(server, SOL_SOCKET, SO_REUSEADDR, &(int){ 1 }, sizeof(int));
	setsockopt(server, IPPROTO_IPV6, IPV6_V6ONLY, &only, sizeof(only));
	if (bind(server, &place.any, sizeof(place)) || (type == SOCK_STREAM && listen(server, 1024)))
		exit(3);
}

/* Sends back all that comes, and after its end the client's address. */
static void echo(void)
{
	union place peer;
	socklen_t size = sizeof(peer);
	int client = accept(server, &peer.any, &size);

	for (ssize_t count; (count = read(client, data, sizeof(data))) > 0;)
		if (write(client, data, count) != count)
			exit(4);
	if (peer.any.sa_family == AF_INET6)
		inet_ntop(AF_INET6, &peer.six.sin6_addr, data, sizeof(data));
	else
		inet_ntop(AF_INET, &peer.four.sin_addr, data, sizeof(data));
	dprintf(client, "%s", data);
	close(client);
}

static void echo_datagram(void)
{
	union place peer;
	socklen_t size = sizeof(peer);
	ssize_t length = recvfrom(server, data, sizeof(data), 0, &peer.any, &size);

	sendto(server, data, length, 0, &peer.any, size);
}

static void reset(void)
{
	int client = accept(server, NULL, NULL);

	setsockopt(client, SOL_SOCKET, SO_LINGER, &(struct linger){ 1, 0 }, sizeof(struct linger));
	if (read(client, data, 1) != 1)
		exit(5);
	close(client);
}

static void await_reset(void)
{
	int client = accept(server, NULL, NULL);

	if (write(client, "?", 1) != 1 || read(client, data, 1) != -1 || errno != ECONNRESET)
		exit(6);
	close(client);
}

static void send_chunks(int count)
{
	int client = accept(server, NULL, NULL);

	while (count--)
		if (write(client, data, sizeof(data)) != sizeof(data))
			exit(7);
	close(client);
}

int main(void)
{
	char order[16], argument[64];

	while (scanf("%15s %63s", order, argument) == 2) {
		if (strcmp(order, "listen") == 0)
			bind_to(argument, SOCK_STREAM);
		else if (strcmp(order, "bind") == 0)
			bind_to(argument, SOCK_DGRAM);
		else if (strcmp(order, "close") == 0)
			close(server);
		else if (strcmp(order, "echo") == 0)
			for (int count = atoi(argument); count > 0; count--)
				echo();
		else if (strcmp(order, "echo-datagram") == 0)
			echo_datagram();
		else if (strcmp(order, "reset") == 0)
			reset();
		else if (strcmp(order, "await-reset") == 0)
			await_reset();
		else
			send_chunks(atoi(argument));
		puts(order);
		fflush(stdout);
	}
	return 0;
}

// SPDX-License-Identifier: MIT
#include "ports.h"

#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "boot/network.h"
#include "ipv6_relay.h"
#include "listen_events.h"
#include "loopback_route.h"
#include "nat.h"
#include "servers.h"
#include "stack_link.h"

#define ANSWER_MILLISECONDS 5000
#define TICK_NANOSECONDS 100000000
#define TICKS_IN_DOUBT 10

#define POLL_MICROSECONDS 20000
#define DRAIN_POLLS 1500
#define DRAIN_POLLS_IN_VAIN 150

/* NAT and firewalls need it. They drop a packet from loopback that came by a card, or cannot answer it. */
#define CONNECTION_TRACKING "/proc/sys/net/netfilter/nf_conntrack_max"

static pid_t agent = 1;
static struct server servers[PORTS_MOST];
static struct relay relays[PORTS_MOST];
static int count;

static struct port_news reported = { .message.kind = PORT_MESSAGE_REPORT };
static int watches = -1, timer = -1;
static bool has_rules, lacks_events, is_answered = true, is_asked, is_ticking;
static int ticks_in_doubt;

static void take_ports(const struct port_news *answer)
{
	count = answer->message.count;
	for (int index = 0; index < count; index++) {
		servers[index].port = answer->entries[index].port;
		servers[index].udp = answer->entries[index].traits & PORT_UDP;
	}
}

static bool take_message(int milliseconds)
{
	struct port_news news;

	if (!hear_stack(&news, milliseconds))
		return false;
	is_asked |= news.message.kind == PORT_MESSAGE_QUESTION;
	if (news.message.kind == PORT_MESSAGE_ANSWER && news.message.number == reported.message.number) {
		is_answered = true;
		if (watches < 0)
			take_ports(&news);
	}
	return true;
}

/* A stack that has left one report unanswered is not waited for, until it answers again. */
static void send_report(void)
{
	bool waits = is_answered;

	is_answered = is_asked = false;
	reported.message.number++;
	if (!tell_stack(&reported))
		return;
	while (waits && !is_answered && take_message(ANSWER_MILLISECONDS))
		;
}

static struct port_entry describe(const struct server *server, struct relay *relay)
{
	struct port_entry entry = { server->port, server->port, server->address, PORT_SERVED };
	bool hears_loopback = server->binding == BOUND_LOOPBACK;

	if (server->binding == BOUND_ANY || server->binding == BOUND_NOWHERE)
		hears_loopback = access(CONNECTION_TRACKING, F_OK) < 0;
	if (server->binding == BOUND_IPV6 && aim_relay(relay, server))
		entry.server_port = relay->port;
	else if (server->binding == BOUND_IPV6 || (server->binding == BOUND_NOWHERE && !has_nat()))
		entry.traits = 0;
	if (hears_loopback && has_rules)
		entry.traits |= PORT_HEARS_LOOPBACK;
	return entry;
}

static void look_and_report(void)
{
	bool changed = reported.message.count != count;

	find_servers(servers, count);
	for (int index = 0; index < count; index++) {
		struct port_entry entry = describe(&servers[index], &relays[index]);

		changed |= memcmp(&entry, &reported.entries[index], sizeof(entry)) != 0;
		reported.entries[index] = entry;
	}
	reported.message.count = count;
	if (has_rules && (changed || is_asked))
		lay_loopback_route();
	if (changed || is_asked)
		send_report();
}

/* Events are enough, and an idle guest sleeps, unless one of these holds. */
static bool must_poll(void)
{
	return lacks_events || ticks_in_doubt > 0 || !is_answered;
}

static void update(bool looks)
{
	if (has_listen_events()) {
		if (!take_listen_events(look_and_report))
			ticks_in_doubt = TICKS_IN_DOUBT;
	} else if (looks) {
		look_and_report();
	}
	/* A question that came while an answer was awaited has left nothing for the loop to wake on. */
	if (is_asked)
		look_and_report();
	if (is_ticking != (must_poll() || is_asked)) {
		struct timespec tick = { 0, is_ticking ? 0 : TICK_NANOSECONDS };

		is_ticking = !is_ticking;
		timerfd_settime(timer, 0, &(struct itimerspec){ tick, tick }, NULL);
	}
}

static void watch(int descriptor)
{
	epoll_ctl(watches, EPOLL_CTL_ADD, descriptor, &(struct epoll_event){ .events = EPOLLIN });
}

static bool has_tcp_port(void)
{
	for (int index = 0; index < count; index++)
		if (!servers[index].udp)
			return true;
	return false;
}

void start_ports(void)
{
	int link = has_own_stack() ? open_stack_link() : -1;

	/* A stack that hears no report first keeps its ports open. */
	if (link < 0) {
		announce_card();
		return;
	}
	/* However busy the host is, the stack answers, or else the run ends. */
	for (send_report(); !is_answered; take_message(ANSWER_MILLISECONDS))
		send_report();
	if (!count)
		return;
	watches = epoll_create1(EPOLL_CLOEXEC);
	timer = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
	watch(link);
	watch(timer);
	watch(watch_for_nat());
	has_rules = add_loopback_rules(servers, count);
	lacks_events = has_tcp_port() && !watch_listening(watches, servers, count);
	update(true);
}

struct pollfd ports_watch(void)
{
	return (struct pollfd){ watches, POLLIN, 0 };
}

void serve_ports(void)
{
	uint64_t ticks;
	bool ticked = read(timer, &ticks, sizeof(ticks)) > 0;

	while (take_message(0))
		;
	if (ticked && ticks_in_doubt > 0)
		ticks_in_doubt--;
	is_asked |= ticked && !is_answered;
	is_asked |= nat_has_changed();
	update(ticked);
}

void settle_ports(void)
{
	/* The children of init share the kernel's events with it, and must leave them alone. */
	if ((has_listen_events() || must_poll()) && count && getpid() == agent)
		update(must_poll());
}

void adopt_ports(void)
{
	agent = getpid();
	map_listen_events_again();
}

void renew_ports(void)
{
	if (count) {
		is_asked = is_answered = true;
		update(true);
	}
	announce_card();
}

static unsigned long count_undelivered(void)
{
	struct server all[2 * PORTS_MOST];
	int total = 0;

	for (int index = 0; index < count; index++) {
		all[total++] = servers[index];
		if (relays[index].port)
			all[total++] = (struct server){ .port = relays[index].port, .udp = servers[index].udp };
	}
	return count_unsent(all, total) + count_relayed();
}

void drain_ports(void)
{
	unsigned long before = 0, left;
	int in_vain = 0;

	if (!has_tcp_port())
		return;
	settle_ports();
	for (int polls = 0; polls < DRAIN_POLLS && in_vain < DRAIN_POLLS_IN_VAIN; polls++) {
		left = count_undelivered();
		if (!left)
			return;
		in_vain = left == before ? in_vain + 1 : 0;
		before = left;
		usleep(POLL_MICROSECONDS);
	}
}

/* It does not connect, since a server may take only one client. */
int await_port(char **arguments)
{
	struct server server = { .port = atoi(arguments[1]), .udp = strcmp(arguments[0], "udp") == 0 };

	for (;; usleep(POLL_MICROSECONDS)) {
		find_servers(&server, 1);
		/* Without reports, the stack knows only the card's address. */
		if (count ? server.binding != BOUND_NOWHERE : server.binding == BOUND_ANY || server.binding == BOUND_CARD)
			return EXIT_SUCCESS;
	}
}

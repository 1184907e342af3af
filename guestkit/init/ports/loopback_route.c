// SPDX-License-Identifier: MIT
#include "loopback_route.h"

#include <linux/fib_rules.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "boot/network.h"
#include "minivmm_ports.h"
#include "system.h"

/* Any number that nobody else would choose. */
#define CLIENTS_TABLE PORTS_FIRST_CLIENT
#define WHOLE_ADDRESS 32

struct request {
	struct nlmsghdr header;
	union {
		struct fib_rule_hdr rule;
		struct rtmsg route;
	};
	char attributes[128];
};

static struct request start_request(uint16_t type, uint16_t flags)
{
	return (struct request){ .header = { .nlmsg_len = NLMSG_LENGTH(sizeof(struct rtmsg)),
					     .nlmsg_type = type,
					     .nlmsg_flags = NLM_F_REQUEST | NLM_F_ACK | flags } };
}

static void add_attribute(struct request *request, uint16_t type, uint32_t value)
{
	struct rtattr attribute = { RTA_LENGTH(sizeof(value)), type };
	char *end = (char *)request + request->header.nlmsg_len;

	memcpy(end, &attribute, sizeof(attribute));
	memcpy(end + sizeof(attribute), &value, sizeof(value));
	request->header.nlmsg_len += attribute.rta_len;
}

static bool submit(const struct request *request)
{
	struct {
		struct nlmsghdr header;
		struct nlmsgerr result;
	} answer;
	int kernel = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);
	bool done = send(kernel, request, request->header.nlmsg_len, 0) > 0 &&
		    recv(kernel, &answer, sizeof(answer), 0) > 0 && answer.result.error == 0;

	close(kernel);
	return done;
}

static struct request start_rule(uint16_t type, uint32_t table)
{
	struct request request = start_request(type, type == RTM_NEWRULE ? NLM_F_CREATE : 0);

	request.rule = (struct fib_rule_hdr){ .family = AF_INET, .action = FR_ACT_TO_TBL };
	add_attribute(&request, FRA_PRIORITY, 0);
	add_attribute(&request, FRA_TABLE, table);
	return request;
}

static uint32_t port_range(uint16_t first, uint16_t last)
{
	return first | (uint32_t)last << 16;
}

static bool add_rule(const struct server *server)
{
	struct request request = start_rule(RTM_NEWRULE, CLIENTS_TABLE);

	request.rule.dst_len = WHOLE_ADDRESS;
	add_attribute(&request, FRA_DST, htonl(INADDR_LOOPBACK));
	add_attribute(&request, FRA_SPORT_RANGE, port_range(server->port, server->port));
	add_attribute(&request, FRA_DPORT_RANGE, port_range(PORTS_FIRST_CLIENT, PORTS_LAST_CLIENT));
	return submit(&request);
}

/* Rules of one priority apply in the order of their adding, and the first that matches is deleted. */
static bool move_local_rule_behind(void)
{
	struct request addition = start_rule(RTM_NEWRULE, RT_TABLE_LOCAL);
	struct request deletion = start_rule(RTM_DELRULE, RT_TABLE_LOCAL);

	return submit(&addition) && submit(&deletion);
}

/* Before Linux 4.17 the ports would be ignored, and the rule would take all of loopback's packets. */
static bool rules_know_ports(void)
{
	struct utsname kernel;

	return uname(&kernel) == 0 && strverscmp(kernel.release, "4.17") >= 0;
}

bool add_loopback_rules(const struct server *servers, int count)
{
	write_file("/proc/sys/net/ipv4/conf/" CARD "/route_localnet", "1");
	if (!rules_know_ports())
		return false;
	for (int index = 0; index < count; index++)
		if (!add_rule(&servers[index]))
			return false;
	write_file("/proc/sys/net/ipv4/conf/" CARD "/accept_local", "1");
	write_file("/proc/sys/net/ipv4/ip_local_reserved_ports",
		   path_of("%d-%d", PORTS_FIRST_CLIENT, PORTS_LAST_CLIENT));
	lay_loopback_route();
	return move_local_rule_behind();
}

void lay_loopback_route(void)
{
	struct request request = start_request(RTM_NEWROUTE, NLM_F_CREATE | NLM_F_EXCL);

	request.route = (struct rtmsg){ .rtm_family = AF_INET,
					.rtm_protocol = RTPROT_BOOT,
					.rtm_type = RTN_UNICAST,
					.rtm_flags = RTNH_F_ONLINK };
	add_attribute(&request, RTA_TABLE, CLIENTS_TABLE);
	add_attribute(&request, RTA_OIF, if_nametoindex(CARD));
	add_attribute(&request, RTA_GATEWAY, htonl(GATEWAY_ADDRESS));
	add_attribute(&request, RTA_PREFSRC, htonl(INADDR_LOOPBACK));
	submit(&request);
}

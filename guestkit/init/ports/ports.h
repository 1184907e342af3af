/* SPDX-License-Identifier: MIT */
/* The guest's side of --publish: it keeps the host's stack told where each port's server is. */
#ifndef PORTS_H
#define PORTS_H

#include <poll.h>

/* Learns which ports are published. Without a card or a port, the rest do nothing. */
void start_ports(void);

/* For init's loop, which calls serve_ports() when it is readable. */
struct pollfd ports_watch(void);
void serve_ports(void);

/* Returns once the host's ports follow the servers. Whatever the guest says next finds them so. */
void settle_ports(void);

/* Has a new stack hear from the guest, after a checkpoint. */
void renew_ports(void);

/* Before power-off: waits for clients to take what their servers wrote last. */
void drain_ports(void);

/* A built-in: await-port tcp|udp PORT ends once a server on that port can be reached from outside. */
int await_port(char **arguments);

/* For a child of init that takes over as the agent. */
void adopt_ports(void);

#endif

/* SPDX-License-Identifier: MIT */
/* Hearing from the kernel that a TCP server has started or stopped to listen. */
#ifndef LISTEN_EVENTS_H
#define LISTEN_EVENTS_H

#include <stdbool.h>

#include "servers.h"

/* Adds the events of these ports to an epoll set. False if the kernel cannot give them. */
bool watch_listening(int epoll, const struct server *servers, int count);

/* It makes no system call. */
bool has_listen_events(void);

/*
 * Takes the events, and calls act() while the threads that caused them stand still, so that they
 * cannot yet tell anybody. False if one could not be stopped, and may be in the midst of its call.
 */
bool take_listen_events(void (*act)(void));

/* A child does not inherit the memory that the events come through. */
void map_listen_events_again(void);

#endif

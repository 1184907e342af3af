/* SPDX-License-Identifier: MIT */
/* Starts the process that a FRAME_START asks for. */
#ifndef SPAWN_H
#define SPAWN_H

#include <sys/types.h>

#include "minivmm_channel.h"

#define CONSOLE "/dev/ttyS0"

/* The statuses of a command that never ran, as env(1) has them. */
enum {
	STATUS_NOT_STARTED = 125,
	STATUS_NOT_RUNNABLE = 126,
	STATUS_NOT_FOUND = 127,
};

/*
 * Returns the new session's leader, or -1 with errno set. ends[] receives our non-blocking end of
 * each standard stream, or -1 where there is none.
 */
pid_t spawn(struct start_request *request, int ends[3]);

void resize_terminal(int terminal, const struct terminal_size *size);
void close_stream(int *end);

#endif

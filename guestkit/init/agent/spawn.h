/* SPDX-License-Identifier: MIT */
/* Starts the process that a FRAME_START asks for. */
#ifndef SPAWN_H
#define SPAWN_H

#include <sys/types.h>

#include "minivmm_channel.h"
#include "streams.h"

/* The statuses of a command that never ran, as env(1) has them. */
enum {
	STATUS_NOT_STARTED = 125,
	STATUS_NOT_RUNNABLE = 126,
	STATUS_NOT_FOUND = 127,
};

/* Returns the new session's leader, with our side of its streams, or -1 with errno set. */
pid_t spawn(struct start_request *request, struct streams *streams);

/* Whether that leader is the one of job.h, and not the command itself. */
bool runs_as_job(const struct start_request *request);

#endif

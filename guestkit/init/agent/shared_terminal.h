/* SPDX-License-Identifier: MIT */
/*
 * The terminal of a command that shares the caller's with the rest of a pipeline. The caller's own
 * goes on echoing, editing lines and raising signals, in the modes that the command asks for.
 */
#ifndef SHARED_TERMINAL_H
#define SHARED_TERMINAL_H

#include <stdbool.h>
#include <sys/types.h>

#include "minivmm_channel.h"

struct shared_terminal {
	uint16_t modes_off; /* enum terminal_mode, as the host was last told */
	bool keys_offered, keys_urged;
};

/* The least room in which read_shared_terminal() can make a record. */
#define MIN_TERMINAL_RECORD (sizeof(struct terminal_record) + 2)

/* Sets a new pseudo-terminal up, and returns its other side, or -1. */
int open_shared_terminal(int master);

/* Makes the next record for the host. It returns and fails as read() does. */
ssize_t read_shared_terminal(struct shared_terminal *terminal, int master, int slave, char *record,
			     size_t room);

#endif

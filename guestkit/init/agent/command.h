/* SPDX-License-Identifier: MIT */
/* A running command, and the relay between its streams and the channel. */
#ifndef COMMAND_H
#define COMMAND_H

#include <poll.h>
#include <stdbool.h>
#include <sys/types.h>

#include "minivmm_channel.h"

struct command {
	struct command *next;
	uint16_t id;
	bool on_console;
	pid_t process; /* 0 once it has exited */
	uint32_t status;
	int ends[3];
	uint32_t credit[3]; /* what each output may still send */
	size_t drain_left; /* after the exit: bounds the output of what it left running */
	bool input_closing;
	size_t input_start, input_length; /* the part of the ring that the command has yet to take */
	char input[CHANNEL_WINDOW];
};

/* Returns NULL after telling the host why it could not start. */
struct command *command_start(uint16_t id, struct start_request *request);

void command_handle_frame(struct command *command, const struct frame_header *header,
			  const void *payload);
void command_note_exit(struct command *command, int wait_status);

/* Says what each stream waits for. */
void command_watch(const struct command *command, struct pollfd watches[3]);

/* Moves what can move without blocking. Returns false once the host has had its last frame. */
bool command_relay(struct command *command);

#endif

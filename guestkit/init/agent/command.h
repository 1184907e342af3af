/* SPDX-License-Identifier: MIT */
/* A running command, and the relay between its streams and the channel. */
#ifndef COMMAND_H
#define COMMAND_H

#include <poll.h>
#include <stdbool.h>
#include <sys/types.h>

#include "burst.h"
#include "minivmm_channel.h"
#include "shared_terminal.h"
#include "streams.h"

struct command {
	struct command *next;
	uint16_t id;
	bool on_console, is_job;
	pid_t process; /* 0 once it has exited */
	uint32_t status;
	struct streams streams;
	struct shared_terminal terminal;
	uint32_t credit[CHANNEL_STREAMS]; /* what each output may still send */
	struct burst bursts[CHANNEL_STREAMS];
	size_t drain_left; /* after the exit: bounds the output of what it left running */
	bool input_closing, counts_input;
	size_t input_uncredited; /* written, and not yet reported; of a counted input, perhaps unread */
	int64_t last_fed_ms; /* when input was last written or keys were offered */
	size_t input_start, input_length; /* the part of the ring that the command has yet to take */
	char input[CHANNEL_WINDOW];
};

/* Returns NULL after telling the host why it could not start. */
struct command *command_start(uint16_t id, struct start_request *request);

void command_handle_frame(struct command *command, const struct frame_header *header,
			  const void *payload);
void command_note_change(struct command *command, int wait_status);

/* Says what each stream waits for. */
void command_watch(const struct command *command, struct pollfd watches[CHANNEL_STREAMS]);

/* How soon to relay even if no stream stirs, in milliseconds, or -1 for never. */
int command_patience(const struct command *command);

/* Moves what can move without blocking. Returns false once the host has had its last frame. */
bool command_relay(struct command *command);

#endif

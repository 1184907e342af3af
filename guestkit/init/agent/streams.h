/* SPDX-License-Identifier: MIT */
/* Makes the pipes, files and terminal that a command starts with. */
#ifndef STREAMS_H
#define STREAMS_H

#include <stdbool.h>

#include "minivmm_channel.h"

#define CONSOLE "/dev/ttyS0"

/* Each descriptor is -1 where there is none. */
struct streams {
	int ours[CHANNEL_STREAMS]; /* non-blocking */
	int theirs[3];
	int terminal; /* the command's side of the shared terminal */
	int input_file; /* has the same position as the command's standard input */
};

/* Leaves nothing open when it fails, and sets errno. */
bool open_streams(const struct start_request *request, struct streams *streams);
void close_streams(struct streams *streams);
void close_stream(int *end);

void resize_terminal(int terminal, const struct terminal_size *size);

/* Returns once the terminal has dealt with the keys that it was given. */
void await_echo(int master);

#endif

// SPDX-License-Identifier: MIT
#include "command.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/ttydefaults.h>
#include <sys/wait.h>
#include <unistd.h>

#include "channel.h"
#include "spawn.h"

/* Two pipes of the largest usual size: all that a command can have written and left unread. */
#define MAX_DRAIN (2 * 1024 * 1024)

struct command *command_start(uint16_t id, struct start_request *request)
{
	struct command *command = calloc(1, sizeof(*command));
	char message[128];

	if (command && (command->process = spawn(request, command->ends)) > 0) {
		command->id = id;
		command->on_console = request->flags & START_ON_CONSOLE;
		command->credit[STDOUT_FILENO] = command->credit[STDERR_FILENO] = CHANNEL_WINDOW;
		return command;
	}
	snprintf(message, sizeof(message), "minivmm: cannot start the command: %m\n");
	send_frame(FRAME_DATA, id, STDERR_FILENO, message, strlen(message));
	send_number(FRAME_EXITED, id, 0, STATUS_NOT_RUNNABLE);
	free(command);
	return NULL;
}

/* The host's credit guarantees the room. */
static void queue_input(struct command *command, const char *data, size_t length)
{
	size_t end = (command->input_start + command->input_length) % CHANNEL_WINDOW;
	size_t before_wrap = MIN(length, CHANNEL_WINDOW - end);

	memcpy(command->input + end, data, before_wrap);
	memcpy(command->input, data + before_wrap, length - before_wrap);
	command->input_length += length;
}

static void send_signal(const struct command *command, int signal)
{
	/* Just after the fork there is a process but no group yet. */
	if (command->process && killpg(command->process, signal) < 0)
		kill(command->process, signal);
}

static void handle_close(struct command *command, int stream)
{
	if (stream == STDIN_FILENO) {
		command->input_closing = true;
		return;
	}
	/* A terminal that nobody reads hangs up, which takes closing both of its ends. */
	if (isatty(command->ends[stream]))
		close_stream(&command->ends[STDIN_FILENO]);
	close_stream(&command->ends[stream]);
}

static void handle_resize(const struct command *command, const struct terminal_size *size)
{
	int console = command->on_console ? open(CONSOLE, O_RDWR | O_NOCTTY | O_NONBLOCK) : -1;

	resize_terminal(command->on_console ? console : command->ends[STDOUT_FILENO], size);
	close_stream(&console);
}

void command_handle_frame(struct command *command, const struct frame_header *header,
			  const void *payload)
{
	const uint32_t *number = payload;

	switch (header->type) {
	case FRAME_DATA:
		queue_input(command, payload, header->length);
		break;
	case FRAME_CREDIT:
		command->credit[header->stream] += *number;
		break;
	case FRAME_CLOSE:
		handle_close(command, header->stream);
		break;
	case FRAME_SIGNAL:
		send_signal(command, *number);
		break;
	case FRAME_RESIZE:
		handle_resize(command, payload);
		break;
	}
}

void command_note_exit(struct command *command, int wait_status)
{
	command->process = 0;
	command->status = WIFSIGNALED(wait_status) ? 128 + WTERMSIG(wait_status) :
						     WEXITSTATUS(wait_status);
	command->drain_left = MAX_DRAIN;
}

void command_watch(const struct command *command, struct pollfd watches[3])
{
	watches[0] = (struct pollfd){ command->input_length ? command->ends[0] : -1, POLLOUT, 0 };
	for (int stream = STDOUT_FILENO; stream <= STDERR_FILENO; stream++) {
		int end = command->credit[stream] ? command->ends[stream] : -1;

		watches[stream] = (struct pollfd){ end, POLLIN, 0 };
	}
}

static void relay_input(struct command *command)
{
	int *end = &command->ends[STDIN_FILENO];

	if (*end >= 0 && command->input_length) {
		size_t length = MIN(command->input_length, CHANNEL_WINDOW - command->input_start);
		ssize_t taken = write(*end, command->input + command->input_start, length);

		if (taken > 0) {
			command->input_start = (command->input_start + taken) % CHANNEL_WINDOW;
			command->input_length -= taken;
			send_number(FRAME_CREDIT, command->id, STDIN_FILENO, taken);
		} else if (errno != EAGAIN) {
			close_stream(end);
		} else if (command->ends[STDOUT_FILENO] < 0 && isatty(*end)) {
			/* A terminal that the command has closed never drains, yet always polls ready. */
			command->input_length = 0;
		}
	}
	if (*end >= 0 && command->input_closing && !command->input_length) {
		/* A terminal has no half-close, only a key for it. */
		if (isatty(*end))
			(void)!write(*end, &(char){ CEOF }, 1);
		close_stream(end);
	}
}

/* Sends at most one frame, and returns its length. */
static size_t relay_output(struct command *command, int stream)
{
	static char buffer[CHANNEL_MAX_PAYLOAD];
	int *end = &command->ends[stream];

	if (*end < 0 || !command->credit[stream])
		return 0;

	ssize_t length = read(*end, buffer, MIN(sizeof(buffer), command->credit[stream]));

	if (length > 0) {
		command->credit[stream] -= length;
		send_frame(FRAME_DATA, command->id, stream, buffer, length);
		return length;
	}
	/* After the exit, an empty stream has ended even if a background process holds it open. */
	if (length == 0 || errno != EAGAIN || !command->process)
		close_stream(end);
	return 0;
}

bool command_relay(struct command *command)
{
	size_t sent;

	relay_input(command);
	do {
		sent = relay_output(command, STDOUT_FILENO) + relay_output(command, STDERR_FILENO);
		if (command->process)
			return true;
		command->drain_left -= MIN(sent, command->drain_left);
	} while (sent && command->drain_left);

	if (command->drain_left &&
	    (command->ends[STDOUT_FILENO] >= 0 || command->ends[STDERR_FILENO] >= 0))
		return true;
	for (int stream = 0; stream < 3; stream++)
		close_stream(&command->ends[stream]);
	send_number(FRAME_EXITED, command->id, 0, command->status);
	return false;
}

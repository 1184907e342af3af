// SPDX-License-Identifier: MIT
#include "command.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/param.h>
#include <sys/ttydefaults.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "channel.h"
#include "job.h"
#include "spawn.h"

/* Two pipes of the largest usual size: all that a command can have written and left unread. */
#define MAX_DRAIN (2 * 1024 * 1024)

/* A counted input is credited in parts of this size, since each frame costs an exit. */
#define MIN_INPUT_CREDIT (16 * 1024)

#define MAX_PATIENCE_MS 250

static int64_t now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

struct command *command_start(uint16_t id, struct start_request *request)
{
	struct command *command = calloc(1, sizeof(*command));
	char message[128];

	if (command && (command->process = spawn(request, &command->streams)) > 0) {
		command->id = id;
		command->on_console = request->flags & START_ON_CONSOLE;
		command->is_job = runs_as_job(request);
		command->counts_input = request->kinds[STDIN_FILENO] == KIND_COUNTED_PIPE;
		for (int stream = STDOUT_FILENO; stream < CHANNEL_STREAMS; stream++)
			command->credit[stream] = CHANNEL_WINDOW;
		return command;
	}
	snprintf(message, sizeof(message), "minivmm: cannot start the command: %m\n");
	send_frame(FRAME_DATA, id, STDERR_FILENO, message, strlen(message));
	send_number(FRAME_EXITED, id, 0, STATUS_NOT_RUNNABLE);
	free(command);
	return NULL;
}

static void note_input_written(struct command *command, size_t length)
{
	command->input_uncredited += length;
	command->last_fed_ms = now_ms();
	burst_note(&command->bursts[STDIN_FILENO], command->streams.ours[STDIN_FILENO], length, command->last_fed_ms);
	/* The host still has most of its window, and each frame costs an exit. */
	if (!command->counts_input && command->input_uncredited >= CHANNEL_WINDOW / 4) {
		send_number(FRAME_CREDIT, command->id, STDIN_FILENO, command->input_uncredited);
		command->input_uncredited = 0;
	}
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

/* What the command has room for goes straight to it. */
static void take_input(struct command *command, const char *data, size_t length)
{
	int end = command->streams.ours[STDIN_FILENO];
	ssize_t taken = end >= 0 && !command->input_length ? write(end, data, length) : 0;

	if (taken > 0) {
		note_input_written(command, taken);
		data += taken;
		length -= taken;
	}
	queue_input(command, data, length);
	burst_end(&command->bursts[STDOUT_FILENO]);
}

static void send_signal(const struct command *command, int signal)
{
	if (command->is_job && signal == SIGKILL)
		signal = JOB_KILL_SIGNAL;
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
	if (stream == STDOUT_FILENO && isatty(command->streams.ours[stream]))
		close_stream(&command->streams.ours[STDIN_FILENO]);
	close_stream(&command->streams.ours[stream]);
}

static void handle_resize(const struct command *command, const struct terminal_size *size)
{
	int console = command->on_console ? open(CONSOLE, O_RDWR | O_NOCTTY | O_NONBLOCK) : -1;
	int master = command->streams.ours[command->is_job ? STDOUT_FILENO : CHANNEL_TERMINAL_STREAM];

	resize_terminal(command->on_console ? console : master, size);
	close_stream(&console);
}

void command_handle_frame(struct command *command, const struct frame_header *header,
			  const void *payload)
{
	const uint32_t *number = payload;

	switch (header->type) {
	case FRAME_DATA:
		if (header->stream == STDIN_FILENO)
			take_input(command, payload, header->length);
		else
			(void)!write(command->streams.ours[CHANNEL_TERMINAL_STREAM], payload, header->length);
		break;
	case FRAME_OFFER_KEYS:
		command->terminal.keys_offered = true;
		command->terminal.keys_urged = *number;
		command->last_fed_ms = now_ms();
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

/* Whether there is credit for one more read of this output. */
static bool may_send(const struct command *command, int stream)
{
	return command->credit[stream] >= (stream == CHANNEL_TERMINAL_STREAM ? MIN_TERMINAL_RECORD : 1);
}

void command_watch(const struct command *command, struct pollfd watches[CHANNEL_STREAMS])
{
	const int *ends = command->streams.ours;

	watches[0] = (struct pollfd){ command->input_length ? ends[0] : -1, POLLOUT, 0 };
	for (int stream = STDOUT_FILENO; stream < CHANNEL_STREAMS; stream++) {
		bool is_wanted = may_send(command, stream) && !command->bursts[stream].rests;

		watches[stream] = (struct pollfd){ is_wanted ? ends[stream] : -1, POLLIN, 0 };
	}
}

/* No event says that a pipe was emptied or that a terminal is read, so we look, ever less often. */
int command_patience(const struct command *command)
{
	bool awaits_reading = command->counts_input && command->input_uncredited && !command->input_length &&
			      command->streams.ours[STDIN_FILENO] >= 0;

	if (command->bursts[STDOUT_FILENO].rests || command->bursts[STDERR_FILENO].rests)
		return BURST_REST_MS;
	if (!awaits_reading && !command->terminal.keys_offered)
		return -1;
	return MIN(1 + (now_ms() - command->last_fed_ms) / 8, MAX_PATIENCE_MS);
}

/* Reports what has left the pipe of a counted input, if that is all of it or at least so much. */
static void credit_input_read(struct command *command, size_t least)
{
	int unread;

	if (!command->counts_input || !command->input_uncredited)
		return;
	if (ioctl(command->streams.ours[STDIN_FILENO], FIONREAD, &unread) < 0)
		return;
	if (unread && command->input_uncredited < unread + least)
		return;
	send_number(FRAME_CREDIT, command->id, STDIN_FILENO, command->input_uncredited - unread);
	command->input_uncredited = unread;
}

static void relay_input(struct command *command)
{
	int *end = &command->streams.ours[STDIN_FILENO];

	if (*end >= 0 && command->input_length) {
		size_t length = MIN(command->input_length, CHANNEL_WINDOW - command->input_start);
		ssize_t taken = write(*end, command->input + command->input_start, length);

		if (taken > 0) {
			command->input_start = (command->input_start + taken) % CHANNEL_WINDOW;
			command->input_length -= taken;
			note_input_written(command, taken);
		} else if (errno != EAGAIN) {
			credit_input_read(command, 1);
			close_stream(end);
		} else if (command->streams.ours[STDOUT_FILENO] < 0 && isatty(*end)) {
			/* A terminal that the command has closed never drains, yet always polls ready. */
			command->input_length = 0;
		}
	}
	credit_input_read(command, command->process ? MAX(MIN_INPUT_CREDIT, command->input_uncredited / 2) : 1);
	if (*end >= 0 && command->input_closing && !command->input_length) {
		/* A terminal has no half-close, only a key for it. */
		if (isatty(*end))
			(void)!write(*end, &(char){ CEOF }, 1);
		close_stream(end);
	}
}

/* After the exit, an empty stream has ended even if a background process holds it open. */
static bool has_ended(const struct command *command, ssize_t length_read)
{
	return length_read == 0 || (length_read < 0 && (errno != EAGAIN || !command->process));
}

/* Ctrl-C signals first and is echoed afterwards, when the command may already be gone. */
static ssize_t read_job_terminal(const struct command *command, int master, char *buffer, size_t room)
{
	ssize_t length = read(master, buffer, room);

	if (!has_ended(command, length))
		return length;
	await_echo(master);
	return read(master, buffer, room);
}

/* Sends at most one frame, and returns its length. */
static size_t relay_output(struct command *command, int stream)
{
	struct burst *burst = &command->bursts[stream];
	char *buffer = next_payload();
	int *end = &command->streams.ours[stream];
	size_t room = MIN(CHANNEL_MAX_DATA, command->credit[stream]);
	ssize_t length;

	if (burst->rests)
		burst_review(burst, now_ms());
	if (*end < 0 || !may_send(command, stream))
		return 0;
	if (stream == CHANNEL_TERMINAL_STREAM)
		length = read_shared_terminal(&command->terminal, *end, command->streams.terminal, buffer, room);
	else if (stream == STDOUT_FILENO && command->is_job)
		length = read_job_terminal(command, *end, buffer, room);
	else
		length = read(*end, buffer, room);
	if (length > 0) {
		command->credit[stream] -= length;
		send_frame(FRAME_DATA, command->id, stream, buffer, length);
		burst_note(burst, *end, length, now_ms());
		return length;
	}
	if (has_ended(command, length))
		close_stream(end);
	return 0;
}

static size_t relay_outputs(struct command *command)
{
	size_t sent = 0;

	for (int stream = STDOUT_FILENO; stream < CHANNEL_STREAMS; stream++)
		sent += relay_output(command, stream);
	return sent;
}

static bool has_open_output(const struct command *command)
{
	for (int stream = STDOUT_FILENO; stream < CHANNEL_STREAMS; stream++)
		if (command->streams.ours[stream] >= 0)
			return true;
	return false;
}

void command_note_change(struct command *command, int wait_status)
{
	if (!WIFSTOPPED(wait_status)) {
		command->process = 0;
		command->status = WIFSIGNALED(wait_status) ?
					  CHANNEL_WAS_KILLED | (128 + WTERMSIG(wait_status)) :
					  WEXITSTATUS(wait_status);
		command->drain_left = MAX_DRAIN;
	} else if (command->is_job) {
		/* An editor puts the screen back before it stops. */
		while (relay_outputs(command))
			;
		send_frame(FRAME_STOPPED, command->id, 0, "", 0);
	}
}

static void send_last_frames(const struct command *command)
{
	if (command->streams.input_file >= 0) {
		off_t position = lseek(command->streams.input_file, 0, SEEK_CUR);

		send_number(FRAME_INPUT_POSITION, command->id, STDIN_FILENO, MIN(position, UINT32_MAX));
	}
	send_number(FRAME_EXITED, command->id, 0, command->status);
}

bool command_relay(struct command *command)
{
	size_t sent;

	relay_input(command);
	do {
		sent = relay_outputs(command);
		if (command->process)
			return true;
		command->drain_left -= MIN(sent, command->drain_left);
	} while (sent && command->drain_left);

	if (command->drain_left && has_open_output(command))
		return true;
	send_last_frames(command);
	close_streams(&command->streams);
	return false;
}

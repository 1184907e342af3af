// SPDX-License-Identifier: MIT
#include "streams.h"

#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "shared_terminal.h"
#include "system.h"

void resize_terminal(int terminal, const struct terminal_size *size)
{
	ioctl(terminal, TIOCSWINSZ, &(struct winsize){ .ws_row = size->rows, .ws_col = size->columns });
}

/* Linux finishes its work on a terminal's input before it says that there is none. */
void await_echo(int master)
{
	int slave = ioctl(master, TIOCGPTPEER, O_RDWR | O_NOCTTY | O_CLOEXEC | O_NONBLOCK);

	poll(&(struct pollfd){ slave, POLLIN, 0 }, 1, 0);
	close_stream(&slave);
}

void close_stream(int *end)
{
	if (*end >= 0)
		close(*end);
	*end = -1;
}

void close_streams(struct streams *streams)
{
	for (int stream = 0; stream < CHANNEL_STREAMS; stream++)
		close_stream(&streams->ours[stream]);
	for (int stream = 0; stream < 3; stream++)
		close_stream(&streams->theirs[stream]);
	close_stream(&streams->terminal);
	close_stream(&streams->input_file);
}

static int duplicate(int descriptor)
{
	return fcntl(descriptor, F_DUPFD_CLOEXEC, 0);
}

static int open_device(const char *path)
{
	return open(path, O_RDWR | O_NOCTTY | O_CLOEXEC);
}

static int open_pseudo_terminal(const struct terminal_size *size)
{
	int master = posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC | O_NONBLOCK);

	if (master >= 0 && unlockpt(master) < 0)
		close_stream(&master);
	resize_terminal(master, size);
	return master;
}

static bool open_pipe(int stream, struct streams *streams)
{
	bool is_input = stream == STDIN_FILENO;
	int ends[2];

	if (pipe2(ends, O_CLOEXEC) < 0)
		return false;
	streams->ours[stream] = ends[is_input];
	streams->theirs[stream] = ends[!is_input];
	return fcntl(streams->ours[stream], F_SETFL, O_NONBLOCK) == 0;
}

/* Read-only, since what the command wrote there would not reach the host's file. */
static int open_input_file(const struct start_request *request)
{
	int writable = memfd_create("input", MFD_CLOEXEC);
	int file = -1;

	if (writable < 0)
		writable = open("/dev", O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
	if (write(writable, request_file(request), request->file_length) == request->file_length)
		file = open(path_of("/proc/self/fd/%d", writable), O_RDONLY | O_CLOEXEC);
	close_stream(&writable);
	if (file >= 0)
		lseek(file, request->file_position, SEEK_SET);
	return file;
}

static bool open_stream(const struct start_request *request, int stream, struct streams *streams)
{
	int *theirs = &streams->theirs[stream];

	switch (request->kinds[stream]) {
	case KIND_SHARED_TERMINAL:
		if (streams->terminal < 0)
			return open_pipe(stream, streams);
		*theirs = open_device(ptsname(streams->ours[CHANNEL_TERMINAL_STREAM]));
		break;
	case KIND_NULL:
		*theirs = open_device("/dev/null");
		break;
	case KIND_FILE:
		streams->input_file = open_input_file(request);
		if (streams->input_file >= 0)
			*theirs = duplicate(streams->input_file);
		break;
	case KIND_SAME_AS_OUTPUT:
		*theirs = duplicate(streams->theirs[STDOUT_FILENO]);
		break;
	default:
		return open_pipe(stream, streams);
	}
	return *theirs >= 0;
}

static bool open_each(const struct start_request *request, struct streams *streams)
{
	/* A kernel may have no pseudo-terminals. The command then runs on pipes. */
	if (request->kinds[CHANNEL_TERMINAL_STREAM] == KIND_SHARED_TERMINAL) {
		int master = open_pseudo_terminal(&request->size);

		streams->ours[CHANNEL_TERMINAL_STREAM] = master;
		streams->terminal = master < 0 ? -1 : open_shared_terminal(master);
	}
	for (int stream = 0; stream < 3; stream++)
		if (!open_stream(request, stream, streams))
			return false;
	return true;
}

static bool open_on_device(const char *path, int stream_count, struct streams *streams)
{
	for (int stream = 0; stream < stream_count; stream++) {
		streams->theirs[stream] = open_device(path);
		if (streams->theirs[stream] < 0)
			return false;
	}
	return true;
}

static bool open_on_terminal(const struct start_request *request, struct streams *streams)
{
	int master = open_pseudo_terminal(&request->size);

	if (master < 0)
		return false;
	streams->ours[STDIN_FILENO] = master;
	streams->ours[STDOUT_FILENO] = duplicate(master);
	if (streams->ours[STDOUT_FILENO] < 0)
		return false;
	if (request->flags & START_SEPARATE_ERROR)
		return open_on_device(ptsname(master), 2, streams) && open_pipe(STDERR_FILENO, streams);
	return open_on_device(ptsname(master), 3, streams);
}

static bool open_on_console(const struct start_request *request, struct streams *streams)
{
	if (!open_on_device(CONSOLE, 3, streams))
		return false;
	resize_terminal(streams->theirs[STDIN_FILENO], &request->size);
	return true;
}

bool open_streams(const struct start_request *request, struct streams *streams)
{
	bool opened;

	memset(streams, -1, sizeof(*streams));
	if (request->flags & START_ON_CONSOLE)
		opened = open_on_console(request, streams);
	else if (request->flags & START_TERMINAL)
		opened = open_on_terminal(request, streams);
	else
		opened = open_each(request, streams);
	if (!opened)
		close_streams(streams);
	return opened;
}

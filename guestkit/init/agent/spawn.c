// SPDX-License-Identifier: MIT
#include "spawn.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "builtins/builtins.h"
#include "interpreter.h"
#include "system.h"
#include "user.h"

void resize_terminal(int terminal, const struct terminal_size *size)
{
	ioctl(terminal, TIOCSWINSZ, &(struct winsize){ .ws_row = size->rows, .ws_col = size->columns });
}

void close_stream(int *end)
{
	if (*end >= 0)
		close(*end);
	*end = -1;
}

static int duplicate(int descriptor)
{
	return fcntl(descriptor, F_DUPFD_CLOEXEC, 0);
}

static bool open_pipe(int stream, int ours[3], int theirs[3])
{
	bool is_input = stream == STDIN_FILENO;
	int ends[2];

	if (pipe2(ends, O_CLOEXEC) < 0)
		return false;
	ours[stream] = ends[is_input];
	theirs[stream] = ends[!is_input];
	return fcntl(ours[stream], F_SETFL, O_NONBLOCK) == 0;
}

static bool share_terminal(const char *path, int stream_count, int theirs[3])
{
	for (int stream = 0; stream < stream_count; stream++) {
		theirs[stream] = open(path, O_RDWR | O_NOCTTY | O_CLOEXEC);
		if (theirs[stream] < 0)
			return false;
	}
	return true;
}

static bool open_terminal(const struct start_request *request, int ours[3], int theirs[3])
{
	int master = ours[0] = posix_openpt(O_RDWR | O_NOCTTY | O_CLOEXEC | O_NONBLOCK);

	if (master < 0 || unlockpt(master) < 0 || (ours[1] = duplicate(master)) < 0)
		return false;
	resize_terminal(master, &request->size);
	if (request->flags & START_SEPARATE_ERROR)
		return share_terminal(ptsname(master), 2, theirs) && open_pipe(2, ours, theirs);
	return share_terminal(ptsname(master), 3, theirs);
}

static bool open_console(const struct start_request *request, int theirs[3])
{
	if (!share_terminal(CONSOLE, 3, theirs))
		return false;
	resize_terminal(theirs[0], &request->size);
	return true;
}

static bool open_streams(const struct start_request *request, int ours[3], int theirs[3])
{
	if (request->flags & START_ON_CONSOLE)
		return open_console(request, theirs);
	if (request->flags & START_TERMINAL)
		return open_terminal(request, ours, theirs);
	return open_pipe(0, ours, theirs) && open_pipe(1, ours, theirs) && open_pipe(2, ours, theirs);
}

static _Noreturn void give_up(int status, const char *action, const char *name)
{
	fprintf(stderr, "minivmm: cannot %s '%s': %m\n", action, name);
	_exit(status);
}

static char *take_string(char **next)
{
	char *string = *next;

	*next += strlen(string) + 1;
	return string;
}

static _Noreturn void run_shell(void)
{
	/* The dash makes it a login shell. */
	execl("/bin/bash", "-bash", NULL);
	execl("/bin/sh", "-sh", NULL);
	execl(kit_busybox, "-sh", NULL);
	give_up(STATUS_NOT_FOUND, "run", "/bin/sh");
}

static _Noreturn void run_request(struct start_request *request)
{
	char *next = request->strings;
	const char *folder = take_string(&next);
	char *user = take_string(&next);
	char **arguments = calloc(request->argument_count + 1, sizeof(*arguments));

	if (!arguments)
		give_up(STATUS_NOT_STARTED, "hold the arguments of", next);
	for (uint32_t i = 0; i < request->argument_count; i++)
		arguments[i] = take_string(&next);
	if (request->flags & START_WRAPPED)
		arguments = enter_wrapper(arguments);
	if (*user && !become_user(user))
		_exit(STATUS_NOT_STARTED);
	for (uint32_t i = 0; i < request->variable_count; i++)
		putenv(take_string(&next));
	if (chdir(folder) < 0)
		give_up(STATUS_NOT_STARTED, "enter the working directory", folder);

	if (!arguments[0])
		run_shell();
	if (request->flags & START_BUILT_IN)
		_exit(run_built_in(arguments));
	if (request->flags & START_KIT_TOOL)
		execv(kit_busybox, arguments);
	else
		execvp(arguments[0], arguments);
	if (errno != ENOENT)
		give_up(STATUS_NOT_RUNNABLE, "run", arguments[0]);
	if (explain_missing_interpreter(arguments[0]))
		_exit(STATUS_NOT_RUNNABLE);
	errno = ENOENT;
	give_up(STATUS_NOT_FOUND, "run", arguments[0]);
}

static void begin_session(const int streams[3])
{
	sigset_t none;

	setsid();
	for (int stream = 0; stream < 3; stream++) {
		dup2(streams[stream], stream);
		/* Whoever the command becomes, it can open /dev/stdout and the like. */
		fchmod(stream, 0666);
	}
	if (isatty(STDIN_FILENO))
		ioctl(STDIN_FILENO, TIOCSCTTY, 1);
	/* Both an ignored signal and a blocked one would outlast exec. */
	for (int number = 1; number < NSIG; number++)
		signal(number, SIG_DFL);
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
}

pid_t spawn(struct start_request *request, int ends[3])
{
	int theirs[3] = { -1, -1, -1 };

	ends[0] = ends[1] = ends[2] = -1;
	pid_t child = open_streams(request, ends, theirs) ? fork() : -1;

	if (child == 0) {
		begin_session(theirs);
		run_request(request);
	}
	for (int stream = 0; stream < 3; stream++) {
		close_stream(&theirs[stream]);
		if (child < 0)
			close_stream(&ends[stream]);
	}
	return child;
}

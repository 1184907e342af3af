// SPDX-License-Identifier: MIT
#include "spawn.h"

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "builtins/builtins.h"
#include "detach.h"
#include "interpreter.h"
#include "job.h"
#include "own_init.h"
#include "system.h"
#include "user.h"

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

static void take_callers_limits(const struct start_request *request)
{
	if (!request->limit_count)
		return;
	umask(request->umask);
	for (int resource = 0; resource < request->limit_count; resource++) {
		struct rlimit limit = { request->limits[resource].soft, request->limits[resource].hard };

		if (setrlimit(resource, &limit) == 0)
			continue;
		/* Even root is held to this ceiling, which the host may have raised. */
		if (resource == RLIMIT_NOFILE)
			write_file("/proc/sys/fs/nr_open", path_of("%ju", (uintmax_t)limit.rlim_max));
		if (setrlimit(resource, &limit) < 0)
			give_up(STATUS_NOT_STARTED, "take over the caller's limit", path_of("%d", resource));
	}
}

static _Noreturn void run_request(struct start_request *request)
{
	char *next = request_strings(request);
	const char *folder = take_string(&next);
	char *user = take_string(&next);
	char **arguments = calloc(request->argument_count + 1, sizeof(*arguments));

	if (!arguments)
		give_up(STATUS_NOT_STARTED, "hold the arguments of", next);
	for (uint32_t i = 0; i < request->argument_count; i++)
		arguments[i] = take_string(&next);
	if (request->flags & START_WRAPPED)
		arguments = enter_wrapper(arguments);
	take_callers_limits(request);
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
	if (request->flags & START_DETACHED)
		detach(STATUS_NOT_RUNNABLE);
	if (request->flags & START_KIT_TOOL)
		execv(kit_busybox, arguments);
	else
		execvp(arguments[0], arguments);
	reattach();
	if (errno != ENOENT)
		give_up(STATUS_NOT_RUNNABLE, "run", arguments[0]);
	if (explain_missing_interpreter(arguments[0]))
		_exit(STATUS_NOT_RUNNABLE);
	errno = ENOENT;
	give_up(STATUS_NOT_FOUND, "run", arguments[0]);
}

static void begin_session(const struct start_request *request, const struct streams *streams)
{
	sigset_t none;

	setsid();
	leave_agents_shelter();
	for (int stream = 0; stream < 3; stream++) {
		dup2(streams->theirs[stream], stream);
		/* Whoever the command becomes, it can open /dev/stdout and the like. */
		fchmod(stream, 0666);
	}
	if (streams->terminal >= 0)
		ioctl(streams->terminal, TIOCSCTTY, 1);
	else if (isatty(STDIN_FILENO))
		ioctl(STDIN_FILENO, TIOCSCTTY, 1);
	/* Both an ignored signal and a blocked one would outlast exec. */
	for (int number = 1; number < NSIG; number++)
		signal(number, SIG_DFL);
	if (runs_as_job(request))
		lead_job();
	sigemptyset(&none);
	sigprocmask(SIG_SETMASK, &none, NULL);
}

bool runs_as_job(const struct start_request *request)
{
	return request->flags & START_TERMINAL && !(request->flags & START_ON_CONSOLE);
}

pid_t spawn(struct start_request *request, struct streams *streams)
{
	pid_t child = open_streams(request, streams) ? fork() : -1;

	if (child == 0) {
		begin_session(request, streams);
		run_request(request);
	}
	for (int stream = 0; stream < 3; stream++)
		close_stream(&streams->theirs[stream]);
	if (child < 0)
		close_streams(streams);
	return child;
}

// SPDX-License-Identifier: MIT
#include "detach.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

static int failure_pipe = -1, kept_error = -1;

/* The pipe closes at a successful exec, and brings a byte otherwise. */
static _Noreturn void await_exec(pid_t child, int news)
{
	int status = 0;

	if (read(news, &(char){ 0 }, 1) == 1)
		waitpid(child, &status, 0);
	_exit(WEXITSTATUS(status));
}

void detach(int status_of_failure)
{
	int ends[2];
	pid_t child = pipe2(ends, O_CLOEXEC) == 0 ? fork() : -1;

	if (child < 0) {
		perror("minivmm: cannot start the command");
		_exit(status_of_failure);
	}
	if (child > 0) {
		close(ends[1]);
		await_exec(child, ends[0]);
	}
	setsid();
	failure_pipe = ends[1];
	kept_error = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);

	int null = open("/dev/null", O_RDWR | O_CLOEXEC);

	for (int stream = 0; stream < 3; stream++)
		dup2(null, stream);
}

void reattach(void)
{
	int error = errno;

	if (failure_pipe < 0)
		return;
	dup2(kept_error, STDERR_FILENO);
	(void)!write(failure_pipe, "", 1);
	errno = error;
}

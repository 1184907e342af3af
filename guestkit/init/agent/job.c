// SPDX-License-Identifier: MIT
#include "job.h"

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

static _Noreturn void end_as(int wait_status)
{
	if (WIFSIGNALED(wait_status)) {
		sigset_t others;

		prctl(PR_SET_DUMPABLE, 0);
		raise(WTERMSIG(wait_status));
		sigfillset(&others);
		sigdelset(&others, WTERMSIG(wait_status));
		sigprocmask(SIG_SETMASK, &others, NULL);
	}
	_exit(WEXITSTATUS(wait_status));
}

static _Noreturn void follow(pid_t command)
{
	sigset_t all;
	int status;

	closefrom(0);
	sigfillset(&all);
	for (;;) {
		int number = sigwaitinfo(&all, NULL);

		if (number > 0 && number != SIGCHLD)
			killpg(command, number == JOB_KILL_SIGNAL ? SIGKILL : number);
		if (waitpid(command, &status, WNOHANG | WUNTRACED) != command)
			continue;
		if (!WIFSTOPPED(status))
			end_as(status);
		raise(SIGSTOP);
	}
}

void lead_job(void)
{
	pid_t command = fork();

	/* The command can still run, as the leader itself. */
	if (command < 0)
		return;
	/* Both do this, since either may run first. */
	setpgid(command, command);
	if (command > 0)
		follow(command);
	tcsetpgrp(STDIN_FILENO, getpid());
}

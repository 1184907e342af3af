/* SPDX-License-Identifier: MIT */
/*
 * Linux ignores Ctrl-Z in a process group that no shell could resume, as a session leader's is.
 * So a command on a terminal runs under a leader, which stops and ends whenever the command does.
 */
#ifndef JOB_H
#define JOB_H

#include <signal.h>

/* The leader passes every signal on to the command's group, and this one as SIGKILL. */
#define JOB_KILL_SIGNAL SIGRTMAX

/*
 * Call it as the leader of a session, with its terminal on standard input and all signals blocked.
 * It returns only in the child that is to be the command.
 */
void lead_job(void);

#endif

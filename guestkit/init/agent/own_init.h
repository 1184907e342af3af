/* SPDX-License-Identifier: MIT */
/* The root's own init as process 1. The agent goes on beside it, as its child. */
#ifndef OWN_INIT_H
#define OWN_INIT_H

#include <stdbool.h>
#include <sys/signalfd.h>
#include <sys/types.h>

#include "power.h"

/* Takes "systemd" or a path. No command may be running. It returns in the process that is the agent from then on. */
void start_own_init(const char *name);

bool has_own_init(void);

/* False if there is none, and the agent is to end the machine at once. */
bool ask_own_init_to_stop(void);

/* For any signal but SIGCHLD: says whether it is time for the agent to end the machine. */
enum ending follow_own_init(const struct signalfd_siginfo *signal);

/* Call it with each child that has ended. */
void note_power_off_tool(pid_t child, int wait_status);

/* In a new command: gives up the agent's shelter from the OOM killer. */
void leave_agents_shelter(void);

#endif

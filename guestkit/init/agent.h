/* SPDX-License-Identifier: MIT */
/* Runs the host's commands. It sleeps without a timeout, so a quiet guest stays quiet. */
#ifndef AGENT_H
#define AGENT_H

enum ending { ENDING_NONE, ENDING_POWER_OFF, ENDING_REBOOT };

/* Serves the open channel until the host or a program in the guest asks for the end. */
enum ending serve_host(void);

#endif

/* SPDX-License-Identifier: MIT */
/* Runs the host's commands. It sleeps without a timeout, so a quiet guest stays quiet. */
#ifndef AGENT_H
#define AGENT_H

#include "power.h"

/* Serves the open channel until the host or a program in the guest asks for the end. */
enum ending serve_host(void);

#endif

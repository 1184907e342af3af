/* SPDX-License-Identifier: MIT */
#ifndef POWER_H
#define POWER_H

#include "agent.h"

/* Ends every process, leaves the disks clean and flushed, and ends the machine. */
_Noreturn void shut_down(enum ending ending);

#endif

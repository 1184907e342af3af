/* SPDX-License-Identifier: MIT */
/*
 * Passes the kernel's own records to a host that asks for them. Init does this itself, since no
 * command can kill it, stop it or outrank it.
 */
#ifndef KERNEL_LOG_H
#define KERNEL_LOG_H

#include <poll.h>

/* Sends all that is in the log, and then a mark. The first call starts at the log's end. */
void mark_kernel_log(void);

/* What to wait for before relay_kernel_log(): nothing, until the first mark. */
struct pollfd kernel_log_watch(void);
void relay_kernel_log(void);

#endif

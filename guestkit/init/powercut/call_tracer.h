/* SPDX-License-Identifier: MIT */
/*
 * Follows the workload's calls with ptrace, so that a finding can name files. It stops at every call,
 * where a seccomp filter would pick some, because only then can it leave at any moment and do no harm.
 */
#ifndef CALL_TRACER_H
#define CALL_TRACER_H

#include <stdbool.h>
#include <sys/types.h>

struct tracing {
	const char *disk;
	pid_t workload;
	int go;       /* closed once the workload may start */
	int output;   /* takes each stamp with its call, in one write */
	bool commits; /* see early_commit.h */
};

/* Also follows what the set-up has left running. It ends with the workload, or earlier with a reason. */
_Noreturn void trace_calls(const struct tracing *tracing);

#endif

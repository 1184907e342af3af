/* SPDX-License-Identifier: MIT */
/* Turns the system calls of a stopped task into what they do to files on the disk under test. */
#ifndef CALL_DECODER_H
#define CALL_DECODER_H

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "file_call.h"

struct traced_call {
	pid_t task;
	uint64_t number, arguments[6];

	struct file_call call;
	const char *name;
	char path[PATH_MAX], old_path[PATH_MAX];

	int descriptor;
	bool exchanges;
};

/* Takes the task, the number and the arguments. The kind is CALL_NONE for a call that does not matter. */
void decode_entry(struct traced_call *traced);

/* Adds what only the result tells. False if the call has changed nothing, and met no fault of the disk. */
bool decode_exit(struct traced_call *traced, int64_t result);

#endif

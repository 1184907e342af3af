/* SPDX-License-Identifier: MIT */
/* Notices a pipe that carries much, and has its bytes gather: a frame costs as much as copying 100 KiB. */
#ifndef BURST_H
#define BURST_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct burst {
	size_t bytes; /* since the last gap */
	int64_t last_ms;
	bool has_grown; /* its pipe */
	bool rests; /* the pipe is left to fill, and is not watched */
};

/* Call it after each read or write of the pipe. */
void burst_note(struct burst *burst, int pipe, size_t length, int64_t now_ms);

/* For an output. A command that answers its input must not be kept waiting, so input ends a burst. */
void burst_end(struct burst *burst);

/* Ends a rest that has lasted long enough. */
void burst_review(struct burst *burst, int64_t now_ms);

#define BURST_REST_MS 2

#endif

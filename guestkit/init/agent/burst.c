// SPDX-License-Identifier: MIT
#include "burst.h"

#include <fcntl.h>

#include "minivmm_channel.h"

#define BURST_BYTES (128 * 1024)
#define LONGEST_GAP_MS 50

void burst_note(struct burst *burst, int pipe, size_t length, int64_t now_ms)
{
	if (now_ms - burst->last_ms > LONGEST_GAP_MS)
		burst->bytes = 0;
	burst->bytes += length;
	burst->last_ms = now_ms;
	/* A terminal cannot grow, and so never rests. */
	if (burst->bytes >= BURST_BYTES && !burst->has_grown)
		burst->has_grown = fcntl(pipe, F_SETPIPE_SZ, CHANNEL_WINDOW) >= 0;
	burst->rests = burst->has_grown && burst->bytes >= BURST_BYTES && length < CHANNEL_MAX_DATA / 2;
}

void burst_end(struct burst *burst)
{
	burst->bytes = 0;
	burst->rests = false;
}

void burst_review(struct burst *burst, int64_t now_ms)
{
	if (now_ms - burst->last_ms >= BURST_REST_MS)
		burst->rests = false;
}

/* SPDX-License-Identifier: MIT */
/* Places each thing that a workload prints among the requests to the disk under test. */
#ifndef STAMPED_OUTPUT_H
#define STAMPED_OUTPUT_H

#include <stdint.h>

/* Goes before the bytes of each write. */
struct output_stamp {
	int32_t mark;
	uint32_t length;
};

/* Returns in a child, with a new standard output. The parent relays that, and ends as the child does. */
void stamp_output(const char *disk);

#endif

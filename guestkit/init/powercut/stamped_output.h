/* SPDX-License-Identifier: MIT */
/* Places each thing that a workload prints among the requests to the disk under test. */
#ifndef STAMPED_OUTPUT_H
#define STAMPED_OUTPUT_H

#include <stdbool.h>

/*
 * Returns in a child, with a new standard output. The parent relays that as file_call.h has it, in
 * order with the child's calls if it follows those, and ends as the child does.
 */
void stamp_output(const char *disk, bool follows_calls, bool commits);

#endif

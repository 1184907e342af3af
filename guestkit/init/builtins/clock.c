// SPDX-License-Identifier: MIT
#include "clock.h"

#include <stdint.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#define SECOND 1000000000LL

static int64_t time_of_day(void)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return now.tv_sec * SECOND + now.tv_nsec;
}

int shift_clock(char **arguments)
{
	int64_t now = time_of_day(), shift;

	(void)arguments;
	if (write(STDOUT_FILENO, &now, sizeof(now)) != sizeof(now) ||
	    read(STDIN_FILENO, &shift, sizeof(shift)) != sizeof(shift))
		return EXIT_FAILURE;

	int64_t then = time_of_day() + shift;

	return clock_settime(CLOCK_REALTIME, &(struct timespec){ then / SECOND, then % SECOND }) < 0;
}

// SPDX-License-Identifier: MIT
#include "clock.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#define SECOND 1000000000LL

int shift_clock(char **arguments)
{
	long long shift = atoll(arguments[0]);
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);

	long long then = now.tv_sec * SECOND + now.tv_nsec + shift;

	if (shift && clock_settime(CLOCK_REALTIME, &(struct timespec){ then / SECOND, then % SECOND }) < 0)
		return EXIT_FAILURE;
	return dprintf(STDOUT_FILENO, "%lld", then) < 0;
}

// SPDX-License-Identifier: MIT
/* A whole guest, with no operating system: it asks the doubler 10,000 questions. */
#include <stdint.h>

struct doubler {
	uint32_t question, answer, busy;
};

static uint32_t twice(uint32_t number)
{
	volatile struct doubler *device = (void *)0xd0000000;

	device->question = number;
	device->busy = 1;
	while (device->busy)
		;
	return device->answer;
}

void _start(void)
{
	uint32_t right = 0;

	for (uint32_t number = 1; number <= 10000; number++)
		right += twice(number) == 2 * number;
	for (;;)
		__asm__ volatile("outl %0, $0xf4" : : "a"(right));
}

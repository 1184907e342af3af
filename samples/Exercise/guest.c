// SPDX-License-Identifier: MIT
/* The exercise's guest. It is finished: it asks as many questions as it is told to, and rings for a device that sleeps. */
#include <stdint.h>

#define CHECKER_PORT "$0xf4"

struct doubler {
	uint32_t question, answer, busy, asleep;
	uint32_t asked; /* for the checker */
};

static uint32_t twice(uint32_t number)
{
	volatile struct doubler *device = (void *)0xd0000000;
	volatile uint32_t *doorbell = (void *)0xd0001000;

	device->question = number;
	device->busy = 1;
	/* Orders our store of busy before our load of asleep. */
	__asm__ volatile("mfence" ::: "memory");
	if (device->asleep)
		*doorbell = 1;
	device->asked = number;
	while (device->busy)
		;
	return device->answer;
}

void _start(void)
{
	for (uint32_t number = 1;;) {
		uint32_t questions, right = 0;

		__asm__ volatile("inl " CHECKER_PORT ", %0" : "=a"(questions));
		for (; questions > 0; questions--, number++)
			right += twice(number) == 2 * number;
		__asm__ volatile("outl %0, " CHECKER_PORT : : "a"(right));
	}
}

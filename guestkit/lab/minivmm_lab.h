/* SPDX-License-Identifier: GPL-2.0 OR MIT */
#ifndef MINIVMM_LAB_H
#define MINIVMM_LAB_H

#include <linux/types.h>

int survive_stale_code(void);

/* `word` is the physical address of the gap between timer interrupts, which the real host sets. */
int pace_timers(phys_addr_t word);

#endif

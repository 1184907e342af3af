// SPDX-License-Identifier: GPL-2.0 OR MIT
#include <linux/module.h>

#include "minivmm_lab.h"

static unsigned long timer_gap_at;
module_param(timer_gap_at, ulong, 0);

static int __init start(void)
{
	int error = pace_timers(timer_gap_at);

	/* Without it the lab is only slower on a busy host. */
	if (error)
		pr_warn("minivmm_lab: the timers cannot be paced (%d)\n", error);
	return survive_stale_code();
}
module_init(start);

MODULE_DESCRIPTION("Fits the kernel of MiniVmm's lab to its emulator");
MODULE_LICENSE("Dual MIT/GPL");

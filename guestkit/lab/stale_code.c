// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Linux patches its code by way of int3, as when a tracepoint is switched on. An emulated CPU that
 * translates the spot during the last write can keep the int3 for good, and the lab would die of it.
 */
#include <linux/cache.h>
#include <linux/kdebug.h>
#include <linux/notifier.h>
#include <linux/ptrace.h>

#include <asm/special_insns.h>
#include <asm/text-patching.h>

#include "minivmm_lab.h"

/* Any write drops the emulator's translations. This one changes nothing, even beside another patch. */
static void touch_code(u8 *site)
{
	unsigned long cr0 = read_cr0();

	asm volatile("mov %1, %%cr0; lock orb $0, %0; mov %2, %%cr0"
		     : "+m"(*site)
		     : "r"(cr0 & ~X86_CR0_WP), "r"(cr0)
		     : "memory", "cc");
}

static int run_again(struct notifier_block *block, unsigned long event, void *data)
{
	struct pt_regs *registers = ((struct die_args *)data)->regs;
	u8 *site;

	if (event != DIE_INT3 || user_mode(registers))
		return NOTIFY_DONE;
	site = (u8 *)registers->ip - INT3_INSN_SIZE;
	if (READ_ONCE(*site) == INT3_INSN_OPCODE)
		return NOTIFY_DONE;
	touch_code(site);
	registers->ip = (unsigned long)site;
	return NOTIFY_STOP;
}

int survive_stale_code(void)
{
	static struct notifier_block block = { .notifier_call = run_again };

	return register_die_notifier(&block);
}

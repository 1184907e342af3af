// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * A tick of the lab's and one of its guest's take about a millisecond to emulate, and come every four,
 * however little of a core the emulator gets. With a third of a core, they would leave it no time for work.
 *
 * So the real host can ask for a gap. A CPU that runs one task then takes its timer interrupts only at
 * multiples of the gap. An idle CPU's stay exact, and so do those of one that has tasks to switch between.
 */
#include <linux/clockchips.h>
#include <linux/cpuhotplug.h>
#include <linux/io.h>
#include <linux/kprobes.h>
#include <linux/sched/stat.h>
#include <trace/events/power.h>

#include "minivmm_lab.h"

static const u32 *gap_ns;
static struct clock_event_device __percpu *timers;
static int (*set_timer)(unsigned long cycles, struct clock_event_device *timer);
static DEFINE_PER_CPU(bool, is_put_off);

static unsigned long cycles_in(s64 ns, const struct clock_event_device *timer)
{
	return ((u64)clamp_t(s64, ns, timer->min_delta_ns, timer->max_delta_ns) * timer->mult) >> timer->shift;
}

static int set_paced_timer(unsigned long cycles, struct clock_event_device *timer)
{
	u32 gap = READ_ONCE(*gap_ns);
	bool puts_off = gap && single_task_running();

	__this_cpu_write(is_put_off, puts_off);
	if (puts_off)
		cycles = cycles_in(roundup(timer->next_event, gap) - ktime_get(), timer);
	return set_timer(cycles, timer);
}

static void make_exact_when_idle(void *unused, unsigned int state, unsigned int cpu)
{
	struct clock_event_device *timer = this_cpu_ptr(timers);

	if (state == PWR_EVENT_EXIT || !__this_cpu_read(is_put_off))
		return;
	__this_cpu_write(is_put_off, false);
	if (clockevent_state_oneshot(timer))
		set_timer(cycles_in(timer->next_event - ktime_get(), timer), timer);
}

static int take_over_timer(unsigned int cpu)
{
	struct clock_event_device *timer = per_cpu_ptr(timers, cpu);

	set_timer = timer->set_next_event;
	WRITE_ONCE(timer->set_next_event, set_paced_timer);
	return 0;
}

/* Linux exports neither the local APICs' timers nor the function that finds a symbol, but a probe finds that. */
static struct clock_event_device __percpu *find_timers(void)
{
	struct kprobe probe = { .symbol_name = "kallsyms_lookup_name", .flags = KPROBE_FLAG_DISABLED };
	unsigned long (*look_up)(const char *name);

	if (register_kprobe(&probe))
		return NULL;
	look_up = (void *)probe.addr;
	unregister_kprobe(&probe);
	return (struct clock_event_device __percpu *)look_up("lapic_events");
}

int pace_timers(phys_addr_t word)
{
	int error;

	gap_ns = memremap(word, sizeof(*gap_ns), MEMREMAP_WB);
	timers = find_timers();
	if (!gap_ns || !timers)
		return -ENODEV;
	error = register_trace_cpu_idle(make_exact_when_idle, NULL);
	if (error)
		return error;
	error = cpuhp_setup_state(CPUHP_AP_ONLINE_DYN, "minivmm/pace", take_over_timer, NULL);
	return min(error, 0);
}

// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Learning of completions without an interrupt. Whoever is there anyway looks:
 * first the submitter, then a thread that only gets the time in which its vCPU
 * would otherwise halt. When neither can, the host is asked to interrupt.
 *
 * The guest's state on the flag page needs no lock. Whoever stores "asleep" looks
 * once more, and whoever stores "polling" leaves somebody looking, so it does not
 * matter which of two stores comes last.
 */

#include <linux/kthread.h>
#include <linux/sched/clock.h>
#include <linux/sched/stat.h>
#include <linux/virtio_config.h>
#include <uapi/linux/sched/types.h>

#include "poller.h"

/* Each spins for as long as this many VM exits take. */
#define SUBMITTER_SPIN_EXITS	8
#define THREAD_SPIN_EXITS	64
/* However dear an exit is, as under nesting. The host's poller has the same ceiling. */
#define LONGEST_SPIN_NS		(8 * NSEC_PER_MSEC)
/* One submission in this many does not wait, to see if waiting still pays. */
#define WAIT_CREDIT		256
/* A spin halves with each miss, and after this many it is tried in full again. */
#define RETRY_EVERY		32
/* Reading the clock costs more than a peek, so it is read once for this many. */
#define PEEKS_PER_ROUND		32
#define CONTENDED_JIFFIES	(HZ / 4)

/* No cpu_relax() here: a loop of PAUSE instructions is itself a cause of VM exits. */
static bool mvp_spin(struct mvp_poller *poller)
{
	int peeks;

	for (peeks = 0; peeks < PEEKS_PER_ROUND; peeks++) {
		if (mvp_peek(poller))
			return true;
	}
	return false;
}

/* Delivers what the host has finished, and says whether there was any. */
static bool mvp_look(struct mvp_poller *poller, enum mvp_finder finder)
{
	bool news = mvp_peek(poller);

	WRITE_ONCE(poller->looked, true);
	if (news || unlikely(poller->tuning->hints & MINIVMM_HINT_NO_PEEK))
		mvp_deliver(poller, finder);
	return news;
}

static void mvp_fall_asleep(struct mvp_poller *poller)
{
	mvp_hold_cpu();
	WRITE_ONCE(poller->lines->guest.state, MINIVMM_GUEST_ASLEEP);
	/* Orders that store of our state before our load of the completion count. */
	virt_mb();
	mvp_look(poller, MVP_THREAD);
	mvp_release_cpu();
}

static bool mvp_is_polling(struct mvp_poller *poller)
{
	return READ_ONCE(poller->lines->guest.state) == MINIVMM_GUEST_POLLING;
}

static bool mvp_has_work(struct mvp_poller *poller)
{
	return mvp_is_polling(poller) && mvp_in_flight(poller);
}

/* The host is short of cores, so a spin may hold up the very answer that it waits for. */
static bool mvp_is_crowded(struct mvp_poller *poller)
{
	return READ_ONCE(poller->lines->host.crowded);
}

/* A task keeps this vCPU busy, so the thread gets no time. */
static bool mvp_is_contended(struct mvp_poller *poller)
{
	if (poller->contended && jiffies - poller->contended_at > CONTENDED_JIFFIES)
		poller->contended = false;
	return poller->contended;
}

static bool mvp_thread_may_spin(struct mvp_poller *poller)
{
	return !mvp_is_crowded(poller) && !mvp_is_contended(poller);
}

/* With interrupts off, the caller may hold a lock that delivering takes. */
static bool mvp_caller_may_look(void)
{
	return !irqs_disabled();
}

static u64 mvp_shortened(u64 spin_ns, unsigned int misses)
{
	return spin_ns >> (misses % RETRY_EVERY);
}

/* How long this submitter gains by spinning, if it is about to block on a single request. */
static u64 mvp_submitter_patience(struct mvp_poller *poller)
{
	unsigned int credit = READ_ONCE(poller->wait_credit);

	if (mvp_in_flight(poller) != 1 || mvp_is_crowded(poller))
		return 0;
	/* Blocking would cost it a time slice, so it spins in the thread's place. */
	if (mvp_is_contended(poller))
		return poller->tuning->contended_spin_ns;
	if (!credit)
		return 0;
	/* Blocking would cost it two task switches. */
	WRITE_ONCE(poller->wait_credit, credit - 1);
	return poller->tuning->submitter_spin_ns;
}

static void mvp_complete_early(struct mvp_poller *poller)
{
	u64 patience_ns = mvp_submitter_patience(poller);

	if (patience_ns && !mvp_spin(poller)) {
		u64 deadline = local_clock() + mvp_shortened(patience_ns, poller->submitter_misses);

		poller->submitter_misses++;
		while (!mvp_spin(poller) && mvp_in_flight(poller) && local_clock() < deadline)
			;
	}
	if (mvp_look(poller, MVP_SUBMITTER) && patience_ns)
		poller->submitter_misses = 0;
}

/* The caller has fenced since it gave the thread work. That pairs with the thread's way to sleep. */
static void mvp_hand_to_thread(struct mvp_poller *poller)
{
	WRITE_ONCE(poller->cpu, raw_smp_processor_id());
	WRITE_ONCE(poller->looked, true);
	if (!timer_pending(&poller->watchdog))
		mod_timer(&poller->watchdog, jiffies + 1);
	if (!task_is_running(poller->thread))
		wake_up_process(poller->thread);
}

/*
 * Tells the host not to interrupt. That pays even where nobody will spin: a host
 * that is kicked on our own core has often answered by the time the kick returns.
 */
void mvp_announce(struct mvp_poller *poller)
{
	if (!mvp_is_polling(poller) && (mvp_caller_may_look() || mvp_thread_may_spin(poller)))
		WRITE_ONCE(poller->lines->guest.state, MINIVMM_GUEST_POLLING);
}

/* Runs at the end of each batch of submissions, and makes sure that somebody will end them. */
void mvp_await(struct mvp_poller *poller)
{
	bool may_look = mvp_caller_may_look();

	if (may_look && !(poller->tuning->hints & MINIVMM_HINT_NO_EARLY_COMPLETION))
		mvp_complete_early(poller);
	if (!mvp_has_work(poller))
		return;
	if (may_look && !mvp_thread_may_spin(poller))
		mvp_fall_asleep(poller);
	else
		mvp_hand_to_thread(poller);
}

/* Has the thread look at a queue whose buffers were submitted long ago, since one may fill now. */
void mvp_expect(struct mvp_poller *poller)
{
	if (!mvp_in_flight(poller) || !mvp_caller_may_look() || !mvp_thread_may_spin(poller))
		return;
	WRITE_ONCE(poller->lines->guest.state, MINIVMM_GUEST_POLLING);
	/* Orders that store of our state before our load of the thread's. */
	smp_mb();
	mvp_look(poller, MVP_SUBMITTER);
	mvp_hand_to_thread(poller);
}

/* Beside a task that never rests, the thread gets no time. Interrupts then take over for a while. */
static void mvp_watchdog(struct timer_list *timer)
{
	struct mvp_poller *poller = container_of(timer, struct mvp_poller, watchdog);

	if (!mvp_has_work(poller))
		return;
	if (READ_ONCE(poller->looked)) {
		WRITE_ONCE(poller->looked, false);
		mod_timer(timer, jiffies + 1);
		return;
	}
	poller->contended_at = jiffies;
	poller->contended = true;
	mvp_fall_asleep(poller);
}

/* A number that changes with each submission and each completion. */
static u32 mvp_activity(struct mvp_poller *poller)
{
	return 2 * READ_ONCE(poller->delivered) + mvp_in_flight(poller);
}

static void mvp_poll(struct mvp_poller *poller)
{
	u32 activity = mvp_activity(poller);
	u64 quiet_since = local_clock();

	while (mvp_has_work(poller) && !kthread_should_stop()) {
		u64 patience_ns = mvp_shortened(poller->tuning->thread_spin_ns, poller->thread_misses);
		u32 before = activity;

		/* Even at the lowest priority, we are now and then put in front of a real task. */
		if (!cond_resched() && !single_task_running())
			yield();
		/* So we only get here when the submitter has blocked, in this case on a single request. */
		if (mvp_spin(poller) && mvp_in_flight(poller) == 1)
			WRITE_ONCE(poller->wait_credit, WAIT_CREDIT);
		if (mvp_look(poller, MVP_THREAD))
			poller->thread_misses = 0;

		activity = mvp_activity(poller);
		if (activity != before) {
			quiet_since = local_clock();
		} else if (mvp_is_crowded(poller)) {
			mvp_fall_asleep(poller);
		} else if (local_clock() - quiet_since >= patience_ns) {
			poller->thread_misses++;
			mvp_fall_asleep(poller);
		}
	}
}

static int mvp_thread(void *data)
{
	struct mvp_poller *poller = data;

	for (;;) {
		const struct cpumask *submitter;

		set_current_state(TASK_IDLE);
		if (kthread_should_stop())
			break;
		if (!mvp_has_work(poller)) {
			schedule();
			continue;
		}
		__set_current_state(TASK_RUNNING);

		/* Following the submitter also brings us back after our vCPU was unplugged. */
		submitter = cpumask_of(READ_ONCE(poller->cpu));
		if (!cpumask_equal(current->cpus_ptr, submitter))
			set_cpus_allowed_ptr(current, submitter);
		mvp_poll(poller);
	}
	__set_current_state(TASK_RUNNING);
	return 0;
}

/* From here on the flag page decides about interrupts, whatever the ring asks for. */
int mvp_start(struct mvp_poller *poller, const char *name, int device, unsigned int queue)
{
	static const struct sched_attr idle_time_only = { .sched_policy = SCHED_IDLE };
	struct task_struct *thread;

	thread = kthread_create(mvp_thread, poller, "%s/%d:%u", name, device, queue);
	if (IS_ERR(thread))
		return PTR_ERR(thread);
	sched_setattr_nocheck(thread, &idle_time_only);
	timer_setup(&poller->watchdog, mvp_watchdog, TIMER_PINNED);
	poller->thread = thread;
	poller->delivered = READ_ONCE(poller->lines->host.completed);
	WRITE_ONCE(poller->lines->guest.state, MINIVMM_GUEST_ASLEEP);
	wake_up_process(thread);
	return 0;
}

void mvp_stop(struct mvp_poller *poller)
{
	if (poller->thread) {
		kthread_stop(poller->thread);
		timer_delete_sync(&poller->watchdog);
		poller->thread = NULL;
	}
	/* We may have stored a state after the reset that cleared it, and a stock driver may come next. */
	if (poller->lines)
		WRITE_ONCE(poller->lines->guest.state, MINIVMM_GUEST_ABSENT);
}

/* Reading a register is one VM exit: a microsecond or two on hardware, and far more when nested. */
static u64 mvp_time_an_exit(struct virtio_device *vdev)
{
	u64 fastest_ns = U64_MAX;
	int round;

	for (round = 0; round < 16; round++) {
		u64 start = ktime_get_ns();

		vdev->config->get_status(vdev);
		fastest_ns = min(fastest_ns, ktime_get_ns() - start);
	}
	return fastest_ns;
}

void mvp_tune(struct mvp_tuning *tuning, struct virtio_device *vdev,
	      const struct minivmm_flag_header *header)
{
	u64 exit_ns = mvp_time_an_exit(vdev);

	tuning->hints = header->hints;
	tuning->thread_spin_ns = min_t(u64, THREAD_SPIN_EXITS * exit_ns, LONGEST_SPIN_NS);
	if (tuning->hints & MINIVMM_HINT_FIXED_SPIN)
		tuning->thread_spin_ns = (u64)header->spin_us * NSEC_PER_USEC;
	if (tuning->hints & MINIVMM_HINT_NEVER_SLEEP)
		tuning->thread_spin_ns = U64_MAX;
	tuning->submitter_spin_ns = min(SUBMITTER_SPIN_EXITS * exit_ns, tuning->thread_spin_ns);
	tuning->contended_spin_ns = min(THREAD_SPIN_EXITS * exit_ns, tuning->thread_spin_ns);
}

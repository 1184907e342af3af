// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Running a stock driver's completions without an interrupt. The submitter looks
 * first, then a thread that only gets the time in which its vCPU would otherwise
 * halt. When neither can, the host is asked to interrupt.
 *
 * The guest's state on the flag page needs no lock. Whoever stores "asleep" looks
 * once more, and whoever stores "polling" leaves somebody looking, so it does not
 * matter which of two stores comes last. Neither may be preempted in between.
 */

#include <linux/kthread.h>
#include <linux/sched/clock.h>
#include <linux/sched/stat.h>
#include <uapi/linux/sched/types.h>

#include "minivmm_mmio.h"

/* Each spins for as long as this many VM exits take. */
#define SUBMITTER_SPIN_EXITS	8
#define POLLER_SPIN_EXITS	64
/* The ceiling on a spin that is reckoned in exits, which nesting makes dear. */
#define LONGEST_SPIN_NS		(8 * NSEC_PER_MSEC)
/* One submission in this many does not wait, to see if waiting still pays. */
#define WAIT_CREDIT		256
/* A spin halves with each miss, and after this many it is tried in full again. */
#define RETRY_EVERY		32
/* Reading the clock costs more than a peek, so it is read once for this many. */
#define PEEKS_PER_ROUND		32
#define CONTENDED_JIFFIES	(HZ / 4)

/* The poll itself: one load from the flag page. */
static bool mvt_peek(struct mvt_queue *queue)
{
	return READ_ONCE(queue->lines->host.completed) != READ_ONCE(queue->delivered);
}

/* No cpu_relax() here: a loop of PAUSE instructions is itself a cause of VM exits. */
static bool mvt_spin(struct mvt_queue *queue)
{
	int peeks;

	for (peeks = 0; peeks < PEEKS_PER_ROUND; peeks++) {
		if (mvt_peek(queue))
			return true;
	}
	return false;
}

static u16 mvt_in_flight(struct mvt_queue *queue)
{
	u32 finished = READ_ONCE(queue->delivered) - queue->completed_at_start;

	return le16_to_cpu((__force __le16)READ_ONCE(queue->available->idx)) - finished;
}

static bool mvt_is_polling(struct mvt_queue *queue)
{
	return READ_ONCE(queue->lines->guest.state) == MINIVMM_GUEST_POLLING;
}

static bool mvt_has_work(struct mvt_queue *queue)
{
	return READ_ONCE(queue->live) && mvt_is_polling(queue) && mvt_in_flight(queue);
}

/* Runs the driver's callback if there is news. It never runs twice at once, nor with interrupts on. */
void mvt_deliver(struct mvt_queue *queue)
{
	unsigned long irqs;

	spin_lock_irqsave(&queue->lock, irqs);
	if (queue->live && mvt_peek(queue)) {
		/* The host stores the used index first, so the callback finds all that this counts. */
		WRITE_ONCE(queue->delivered, smp_load_acquire(&queue->lines->host.completed));
		vring_interrupt(queue->device->irq, queue->ring);
	}
	spin_unlock_irqrestore(&queue->lock, irqs);
}

/* Interrupts must be on. A real one could then come just here, so the driver is ready for it. */
static bool mvt_look(struct mvt_queue *queue)
{
	WRITE_ONCE(queue->looked, true);
	if (!mvt_peek(queue))
		return false;
	/* As at the end of a real one, the soft interrupts that the callback raises run at once. */
	local_bh_disable();
	mvt_deliver(queue);
	local_bh_enable();
	return true;
}

static void mvt_fall_asleep(struct mvt_queue *queue)
{
	preempt_disable();
	WRITE_ONCE(queue->lines->guest.state, MINIVMM_GUEST_ASLEEP);
	/* Orders that store of our state before our load of the completion count. */
	virt_mb();
	mvt_look(queue);
	preempt_enable();
}

static bool mvt_is_contended(struct mvt_queue *queue)
{
	if (queue->contended && jiffies - queue->contended_at > CONTENDED_JIFFIES)
		queue->contended = false;
	return queue->contended;
}

/* Beside a task that never rests, the thread gets no time. Interrupts then take over for a while. */
static void mvt_watchdog(struct timer_list *timer)
{
	struct mvt_queue *queue = container_of(timer, struct mvt_queue, watchdog);

	if (!mvt_has_work(queue))
		return;
	if (xchg(&queue->looked, false)) {
		mod_timer(timer, jiffies + 1);
	} else {
		queue->contended_at = jiffies;
		queue->contended = true;
		mvt_fall_asleep(queue);
	}
}

static void mvt_hand_to_poller(struct mvt_queue *queue)
{
	WRITE_ONCE(queue->cpu, smp_processor_id());
	WRITE_ONCE(queue->looked, true);
	if (!timer_pending(&queue->watchdog))
		mod_timer(&queue->watchdog, jiffies + 1);
	/* The fence in mvt_kick() pairs with the thread's, as it goes to sleep. */
	if (!task_is_running(queue->poller))
		wake_up_process(queue->poller);
}

/*
 * A submitter that is about to block on a single request gains by a spin: it saves
 * a task switch, and a CPU that runs no thread of ours keeps the task that it wakes.
 */
static void mvt_complete_early(struct mvt_queue *queue, bool contended)
{
	struct mvt_device *device = queue->device;
	u64 patience_ns = contended ? device->contended_spin_ns : device->submitter_spin_ns;
	unsigned int credit = READ_ONCE(queue->wait_credit);
	u64 deadline;

	mvt_look(queue);
	if (mvt_in_flight(queue) != 1 || !(credit || contended))
		return;
	if (credit)
		WRITE_ONCE(queue->wait_credit, credit - 1);
	deadline = local_clock() + (patience_ns >> (queue->submitter_misses++ % RETRY_EVERY));
	while (!mvt_spin(queue) && mvt_in_flight(queue) && local_clock() < deadline)
		;
	if (mvt_look(queue))
		queue->submitter_misses = 0;
}

static void mvt_kick(struct mvt_queue *queue)
{
	/* Orders our stores of the available index and our state before our load of the host's. */
	virt_mb();
	/* The only VM exit on this path, and a host that polls never asks for it. */
	if (READ_ONCE(queue->lines->host.state) != MINIVMM_HOST_POLLING)
		writel(queue->ring->index, queue->device->registers + VIRTIO_MMIO_QUEUE_NOTIFY);
}

static void mvt_submit(struct mvt_queue *queue)
{
	bool crowded = READ_ONCE(queue->lines->host.crowded);
	bool contended = mvt_is_contended(queue);
	/* With interrupts off, the driver may hold a lock that its callback takes. */
	bool may_look = !irqs_disabled();
	bool waits = may_look && !crowded && queue->device->submitter_looks;

	if ((waits || !(crowded || contended)) && !mvt_is_polling(queue))
		WRITE_ONCE(queue->lines->guest.state, MINIVMM_GUEST_POLLING);
	mvt_kick(queue);
	if (waits)
		mvt_complete_early(queue, contended);
	if (!mvt_has_work(queue))
		return;
	if (may_look && (crowded || contended))
		mvt_fall_asleep(queue);
	else
		mvt_hand_to_poller(queue);
}

/* What is sent on one queue may be answered on another that has buffers waiting, as on a network card. */
static void mvt_expect_answer(struct mvt_queue *queue)
{
	if (!READ_ONCE(queue->live) || !mvt_in_flight(queue) || irqs_disabled())
		return;
	if (READ_ONCE(queue->lines->host.crowded) || mvt_is_contended(queue))
		return;
	WRITE_ONCE(queue->lines->guest.state, MINIVMM_GUEST_POLLING);
	mvt_look(queue);
	mvt_hand_to_poller(queue);
}

/* The driver calls this after each batch of submissions. It makes sure that somebody will end them. */
bool mvt_notify(struct virtqueue *ring)
{
	struct mvt_queue *queue = ring->priv, *other;

	preempt_disable();
	mvt_for_each_queue(other, queue->device) {
		if (other != queue)
			mvt_expect_answer(other);
	}
	if (READ_ONCE(queue->live))
		mvt_submit(queue);
	else
		mvt_kick(queue);
	preempt_enable();
	return true;
}

static void mvt_poll(struct mvt_queue *queue)
{
	u64 quiet_since = local_clock();
	u32 delivered = READ_ONCE(queue->delivered);

	while (mvt_has_work(queue) && !kthread_should_stop()) {
		u64 patience_ns = queue->device->poller_spin_ns >> (queue->poller_misses % RETRY_EVERY);

		/* Even at the lowest priority, we are now and then put in front of a real task. */
		if (!cond_resched() && !single_task_running())
			yield();
		/* So we only get here when the submitter has blocked, in this case on a single request. */
		if (mvt_spin(queue) && mvt_in_flight(queue) == 1)
			WRITE_ONCE(queue->wait_credit, WAIT_CREDIT);
		if (mvt_look(queue))
			queue->poller_misses = 0;

		if (delivered != READ_ONCE(queue->delivered)) {
			delivered = READ_ONCE(queue->delivered);
			quiet_since = local_clock();
		} else if (local_clock() - quiet_since >= patience_ns ||
			   READ_ONCE(queue->lines->host.crowded)) {
			queue->poller_misses++;
			mvt_fall_asleep(queue);
		}
	}
}

static int mvt_poller_thread(void *data)
{
	struct mvt_queue *queue = data;

	for (;;) {
		const struct cpumask *submitter;

		set_current_state(TASK_IDLE);
		if (kthread_should_stop())
			break;
		if (!mvt_has_work(queue)) {
			schedule();
			continue;
		}
		__set_current_state(TASK_RUNNING);
		submitter = cpumask_of(READ_ONCE(queue->cpu));
		if (!cpumask_equal(current->cpus_ptr, submitter))
			set_cpus_allowed_ptr(current, submitter);
		mvt_poll(queue);
	}
	__set_current_state(TASK_RUNNING);
	return 0;
}

/* From here on the flag page decides about interrupts, whatever the driver asks of the ring. */
int mvt_start_polling(struct mvt_queue *queue)
{
	static const struct sched_attr idle_time_only = { .sched_policy = SCHED_IDLE };
	struct virtqueue *ring = queue->ring;
	struct task_struct *poller;

	/* A driver that gives no callback does its own looking. */
	if (!ring->callback) {
		WRITE_ONCE(queue->lines->guest.state, MINIVMM_GUEST_POLLING);
		return 0;
	}
	queue->available = virtqueue_get_vring(ring)->avail;
	queue->completed_at_start = READ_ONCE(queue->lines->host.completed);
	queue->delivered = queue->completed_at_start;
	poller = kthread_run(mvt_poller_thread, queue, "mvt-poll/%d:%u", ring->vdev->index, ring->index);
	if (IS_ERR(poller))
		return PTR_ERR(poller);
	sched_setattr_nocheck(poller, &idle_time_only);
	queue->poller = poller;
	timer_setup(&queue->watchdog, mvt_watchdog, TIMER_PINNED);
	WRITE_ONCE(queue->lines->guest.state, MINIVMM_GUEST_ASLEEP);
	smp_store_release(&queue->live, true);
	return 0;
}

/* Once this returns, the driver's callback is not running, and will not run again. */
void mvt_stop_callbacks(struct mvt_queue *queue)
{
	unsigned long irqs;

	spin_lock_irqsave(&queue->lock, irqs);
	WRITE_ONCE(queue->live, false);
	spin_unlock_irqrestore(&queue->lock, irqs);
}

void mvt_stop_polling(struct mvt_queue *queue)
{
	mvt_stop_callbacks(queue);
	if (queue->poller) {
		kthread_stop(queue->poller);
		timer_delete_sync(&queue->watchdog);
		queue->poller = NULL;
	}
	/* We may have stored a state after the reset that cleared it, and virtio_mmio may come next. */
	WRITE_ONCE(queue->lines->guest.state, MINIVMM_GUEST_ABSENT);
}

/* Reading a register is one VM exit: a microsecond or two on hardware, and far more when nested. */
static u64 mvt_time_an_exit(struct mvt_device *device)
{
	u64 fastest_ns = U64_MAX;
	int tries = 16;

	while (tries--) {
		u64 start = ktime_get_ns();

		readl(device->registers + VIRTIO_MMIO_STATUS);
		fastest_ns = min(fastest_ns, ktime_get_ns() - start);
	}
	return fastest_ns;
}

void mvt_choose_spins(struct mvt_device *device)
{
	const struct minivmm_flag_header *header = &device->flags->header;
	u64 exit_ns = mvt_time_an_exit(device);

	device->submitter_looks = !(header->hints & MINIVMM_HINT_NO_EARLY_COMPLETION);
	if (header->hints & MINIVMM_HINT_NEVER_SLEEP)
		device->poller_spin_ns = U64_MAX;
	else if (header->hints & MINIVMM_HINT_FIXED_SPIN)
		device->poller_spin_ns = (u64)header->spin_us * NSEC_PER_USEC;
	else
		device->poller_spin_ns = min_t(u64, POLLER_SPIN_EXITS * exit_ns, LONGEST_SPIN_NS);
	device->submitter_spin_ns = min(SUBMITTER_SPIN_EXITS * exit_ns, device->poller_spin_ns);
	device->contended_spin_ns = min(POLLER_SPIN_EXITS * exit_ns, device->poller_spin_ns);
}

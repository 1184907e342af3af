// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Learning of completions without an interrupt. Whoever is there anyway looks:
 * first the submitter, then a thread that only gets the time in which its vCPU
 * would otherwise halt. When neither can, the host is asked to interrupt.
 */

#include <linux/io.h>
#include <linux/kthread.h>
#include <linux/sched/clock.h>
#include <linux/sched/stat.h>
#include <uapi/linux/sched/types.h>

#include "compat.h"
#include "minivmm_blk.h"

/* The thread spins for as long as this many VM exits take. */
#define POLLER_SPIN_EXITS	64
/* One submission in this many does not wait, to see if waiting still pays. */
#define WAIT_CREDIT		256
/* A spin halves with each miss, and after this many it is tried in full again. */
#define RETRY_EVERY		64
/* Reading the clock costs more than a peek, so it is read once for this many. */
#define PEEKS_PER_ROUND		32
#define CONTENDED_JIFFIES	(HZ / 4)

/* The poll itself: one load from the flag page, and no lock. */
static bool mvb_peek(struct mvb_queue *queue)
{
	return (s32)(READ_ONCE(queue->lines->host.completed) - READ_ONCE(queue->reaped)) > 0;
}

/* No cpu_relax() here: a loop of PAUSE instructions is itself a cause of VM exits. */
static void mvb_spin(struct mvb_queue *queue)
{
	int peeks = PEEKS_PER_ROUND;

	while (peeks-- && !mvb_peek(queue))
		barrier();
}

static unsigned int mvb_look(struct mvb_queue *queue, enum mvb_counter who)
{
	WRITE_ONCE(queue->looked, true);
	if (mvb_peek(queue) || unlikely(queue->disk->hints & MINIVMM_HINT_NO_PEEK))
		return mvb_reap(queue, who);
	return 0;
}

static void mvb_fall_asleep(struct mvb_queue *queue)
{
	unsigned long irqs;

	spin_lock_irqsave(&queue->lock, irqs);
	mvb_announce(queue, false);
	spin_unlock_irqrestore(&queue->lock, irqs);

	/* Orders that store of our state before our load of the completion count. */
	virt_mb();
	mvb_look(queue, MVB_BY_POLLER);
}

static bool mvb_has_work(struct mvb_queue *queue)
{
	return READ_ONCE(queue->polling) && READ_ONCE(queue->in_flight);
}

static bool mvb_is_contended(struct mvb_queue *queue)
{
	if (queue->contended && jiffies - queue->contended_at > CONTENDED_JIFFIES)
		queue->contended = false;
	return queue->contended;
}

static void mvb_wait(struct mvb_queue *queue, u64 patience_ns)
{
	u64 deadline = local_clock() + patience_ns;

	do {
		mvb_spin(queue);
	} while (!mvb_look(queue, MVB_BY_SUBMITTER) && READ_ONCE(queue->in_flight) &&
		 local_clock() < deadline);
}

/* A submitter that is about to block on a single request gains by a spin. */
static void mvb_complete_early(struct mvb_queue *queue, bool crowded, bool contended)
{
	u64 brief_ns = queue->disk->submit_spin_ns;
	u64 longest_ns = min(POLLER_SPIN_EXITS * brief_ns, queue->disk->poller_spin_ns);
	unsigned int credit = READ_ONCE(queue->wait_credit);

	if (READ_ONCE(queue->in_flight) != 1 || crowded || !(credit || contended)) {
		mvb_look(queue, MVB_BY_SUBMITTER);
	} else if (contended) {
		/* Blocking would cost it a time slice, so it spins in the thread's place. */
		mvb_wait(queue, longest_ns >> (queue->misses++ % RETRY_EVERY));
	} else {
		/* Blocking would cost it two task switches. */
		WRITE_ONCE(queue->wait_credit, credit - 1);
		mvb_wait(queue, brief_ns);
	}
}

/* Runs at the end of each batch of submissions, and makes sure that somebody will end them. */
void mvb_await_completions(struct mvb_queue *queue)
{
	bool crowded = READ_ONCE(queue->lines->host.crowded);
	bool contended = mvb_is_contended(queue);

	if (!(queue->disk->hints & MINIVMM_HINT_NO_EARLY_COMPLETION))
		mvb_complete_early(queue, crowded, contended);
	if (!READ_ONCE(queue->in_flight)) {
		queue->misses = 0;
		return;
	}
	if (crowded || contended) {
		mvb_fall_asleep(queue);
		return;
	}

	WRITE_ONCE(queue->cpu, raw_smp_processor_id());
	WRITE_ONCE(queue->looked, true);
	if (!timer_pending(&queue->watchdog))
		mod_timer(&queue->watchdog, jiffies + 1);
	/* The fence in mvb_needs_kick() pairs with the thread's, as it goes to sleep. */
	if (!task_is_running(queue->poller))
		wake_up_process(queue->poller);
}

/* Beside a task that never rests, the thread gets no time. Interrupts then take over for a while. */
static void mvb_watchdog(struct timer_list *timer)
{
	struct mvb_queue *queue = container_of(timer, struct mvb_queue, watchdog);

	if (!mvb_has_work(queue))
		return;
	if (READ_ONCE(queue->looked)) {
		WRITE_ONCE(queue->looked, false);
		mod_timer(timer, jiffies + 1);
		return;
	}
	queue->contended_at = jiffies;
	queue->contended = true;
	mvb_fall_asleep(queue);
}

static void mvb_poll(struct mvb_queue *queue)
{
	u32 activity = READ_ONCE(queue->submitted) + READ_ONCE(queue->reaped);
	u64 quiet_since = local_clock();

	while (mvb_has_work(queue) && !kthread_should_stop()) {
		u32 before = activity;

		/* We only run when the submitter has blocked, here on a single request. */
		if (READ_ONCE(queue->in_flight) == 1 && mvb_peek(queue))
			WRITE_ONCE(queue->wait_credit, WAIT_CREDIT);
		if (mvb_look(queue, MVB_BY_POLLER))
			queue->misses = 0;

		activity = READ_ONCE(queue->submitted) + READ_ONCE(queue->reaped);
		if (activity != before) {
			quiet_since = local_clock();
		} else if (local_clock() - quiet_since >=
			   queue->disk->poller_spin_ns >> (queue->misses % RETRY_EVERY)) {
			queue->misses++;
			mvb_fall_asleep(queue);
		}

		if (cond_resched())
			continue;
		if (single_task_running())
			mvb_spin(queue);
		else
			yield();
	}
}

static int mvb_poller_thread(void *data)
{
	struct mvb_queue *queue = data;
	int cpu;

	for (;;) {
		set_current_state(TASK_IDLE);
		if (kthread_should_stop())
			break;
		if (!mvb_has_work(queue)) {
			schedule();
			continue;
		}
		__set_current_state(TASK_RUNNING);

		/* Following the submitter also brings us back after our vCPU was unplugged. */
		cpu = READ_ONCE(queue->cpu);
		if (!cpumask_equal(current->cpus_ptr, cpumask_of(cpu)))
			set_cpus_allowed_ptr(current, cpumask_of(cpu));
		mvb_poll(queue);
	}
	__set_current_state(TASK_RUNNING);
	return 0;
}

int mvb_start_poller(struct mvb_queue *queue)
{
	static const struct sched_attr idle_time_only = { .sched_policy = SCHED_IDLE };
	struct mvb_disk *disk = queue->disk;
	unsigned int index = queue->ring->index;
	struct task_struct *poller;

	if (!disk->flags)
		return 0;
	poller = kthread_create(mvb_poller_thread, queue, "mvb-poll/%d:%u", disk->index, index);
	if (IS_ERR(poller))
		return PTR_ERR(poller);
	sched_setattr_nocheck(poller, &idle_time_only);
	timer_setup(&queue->watchdog, mvb_watchdog, TIMER_PINNED);

	queue->poller = poller;
	queue->lines = &disk->flags->queues[index];
	queue->reaped = READ_ONCE(queue->lines->host.completed);
	if (disk->stamps_per_queue)
		queue->stamps = disk->flags->stamps + index * disk->stamps_per_queue;
	/* From here on the flag page decides about interrupts, and the ring has no say. */
	virtqueue_disable_cb(queue->ring);
	WRITE_ONCE(queue->lines->guest.state, MINIVMM_GUEST_ASLEEP);
	wake_up_process(poller);
	return 0;
}

void mvb_stop_poller(struct mvb_queue *queue)
{
	if (!queue->poller)
		return;
	kthread_stop(queue->poller);
	timer_delete_sync(&queue->watchdog);
}

/* Reading a register is one VM exit: a microsecond or two on hardware, and far more when nested. */
static u64 mvb_measure_exit_ns(struct virtio_device *vdev)
{
	u64 fastest = U64_MAX;
	int round;

	for (round = 0; round < 16; round++) {
		u64 start = ktime_get_ns();

		vdev->config->get_status(vdev);
		fastest = min(fastest, ktime_get_ns() - start);
	}
	return fastest;
}

/* Leaves disk->flags NULL if the device offers no page that we know. Interrupts then do the work. */
void mvb_map_flag_page(struct mvb_disk *disk)
{
	struct minivmm_flag_header header;
	struct minivmm_flag_page *page;
	struct virtio_shm_region region;

	if (!virtio_get_shm_region(disk->vdev, &region, MINIVMM_FLAG_REGION) ||
	    region.len < sizeof(*page))
		return;
	page = memremap(region.addr, region.len, MEMREMAP_WB);
	if (!page)
		return;
	header = page->header;
	if (header.magic != MINIVMM_FLAG_MAGIC || header.version != MINIVMM_FLAG_VERSION ||
	    disk->queue_count > min_t(u32, header.queue_count, MINIVMM_FLAG_MAX_QUEUES) ||
	    struct_size(page, stamps, (u64)header.stamps_per_queue * disk->queue_count) >
	    region.len) {
		memunmap(page);
		return;
	}

	disk->flags = page;
	disk->hints = header.hints;
	disk->stamps_per_queue = header.stamps_per_queue;
	disk->submit_spin_ns = mvb_measure_exit_ns(disk->vdev);
	disk->poller_spin_ns = POLLER_SPIN_EXITS * disk->submit_spin_ns;
	if (header.hints & MINIVMM_HINT_FIXED_SPIN)
		disk->poller_spin_ns = (u64)header.spin_us * NSEC_PER_USEC;
	if (header.hints & MINIVMM_HINT_NEVER_SLEEP)
		disk->poller_spin_ns = U64_MAX;
	disk->submit_spin_ns = min(disk->submit_spin_ns, disk->poller_spin_ns);
}

/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * The guest's half of the flag page's protocol, for one queue. The disk driver
 * and the transport are each linked with it, and each submits in three steps:
 *
 *	mvp_announce(), and add requests to the ring
 *	kick if mvp_needs_kick()
 *	mvp_await()
 */
#ifndef MINIVMM_POLLER_H
#define MINIVMM_POLLER_H

#include <linux/preempt.h>
#include <linux/timer.h>
#include <linux/virtio.h>

#include "minivmm_flag_page.h"

/* Who found a completion. */
enum mvp_finder { MVP_SUBMITTER, MVP_THREAD, MVP_INTERRUPT, MVP_FINDERS };

/* How the queues of one device wait. */
struct mvp_tuning {
	u32 hints;
	u64 submitter_spin_ns;
	u64 contended_spin_ns;	/* the submitter's, while the thread gets no time */
	u64 thread_spin_ns;
};

struct mvp_poller {
	/* The module sets these before mvp_start(). */
	struct minivmm_queue_lines *lines;
	const struct mvp_tuning *tuning;

	u32 delivered;		/* follows the page's completion count; mvp_deliver() moves it */

	/* These only steer the polling, so a stale value does no harm. */
	struct task_struct *thread;
	struct timer_list watchdog;
	int cpu;			/* of the last submission */
	unsigned int wait_credit;	/* submissions that may still wait */
	unsigned int submitter_misses;	/* spins in a row that came up empty */
	unsigned int thread_misses;
	unsigned long contended_at;
	bool contended;
	bool looked;			/* since the watchdog last ran */
};

/* The module defines these two. Interrupts are on when the poller asks it to deliver. */
unsigned int mvp_in_flight(struct mvp_poller *poller);
void mvp_deliver(struct mvp_poller *poller, enum mvp_finder finder);

void mvp_tune(struct mvp_tuning *tuning, struct virtio_device *vdev,
	      const struct minivmm_flag_header *header);
int mvp_start(struct mvp_poller *poller, const char *name, int device, unsigned int queue);
void mvp_stop(struct mvp_poller *poller);

void mvp_announce(struct mvp_poller *poller);
void mvp_await(struct mvp_poller *poller);
void mvp_expect(struct mvp_poller *poller);

/* The poll itself: one load from the flag page, and no lock. */
static inline bool mvp_peek(struct mvp_poller *poller)
{
	return (s32)(READ_ONCE(poller->lines->host.completed) - READ_ONCE(poller->delivered)) > 0;
}

static inline bool mvp_needs_kick(struct mvp_poller *poller)
{
	/* Orders our stores of the available index and our state before our load of the host's. */
	virt_mb();
	return READ_ONCE(poller->lines->host.state) != MINIVMM_HOST_POLLING;
}

/*
 * These enclose steps that nobody else can finish for us. Beside a busy task, an
 * idle-priority thread that is preempted may wait a second for its next turn.
 * A real-time kernel's locks sleep, so there the steps stay open to preemption.
 */
static inline void mvp_hold_cpu(void)
{
	if (!IS_ENABLED(CONFIG_PREEMPT_RT))
		preempt_disable();
}

static inline void mvp_release_cpu(void)
{
	if (!IS_ENABLED(CONFIG_PREEMPT_RT))
		preempt_enable();
}

#endif

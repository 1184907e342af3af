/* SPDX-License-Identifier: GPL-2.0 OR MIT */
#ifndef MINIVMM_BLK_H
#define MINIVMM_BLK_H

#include <linux/blk-mq.h>
#include <linux/virtio.h>
#include <linux/virtio_blk.h>
#include <linux/virtio_config.h>

#include "minivmm_flag_page.h"

/* The driver's part of a block request. */
struct mvb_request {
	struct virtio_blk_outhdr header;
	union {
		struct virtio_blk_discard_write_zeroes range;
		char serial[VIRTIO_BLK_ID_BYTES];
	};
	u8 status;
	u64 queued_ns;
	struct list_head finished;
};

/* Who ended a request. The last one counts locks that were taken for nothing. */
enum mvb_counter { MVB_BY_SUBMITTER, MVB_BY_POLLER, MVB_BY_INTERRUPT, MVB_IN_VAIN, MVB_COUNTERS };

struct mvb_queue {
	spinlock_t lock;	/* guards the ring and this first group */
	struct virtqueue *ring;
	struct scatterlist *segments;
	unsigned int in_flight;
	u32 submitted;
	u32 reaped;		/* follows the flag page's completion count */
	bool polling;		/* what the flag page tells the host */
	unsigned long counters[MVB_COUNTERS];

	struct mvb_disk *disk;
	struct minivmm_queue_lines *lines;	/* NULL without a flag page */
	struct minivmm_stamp *stamps;

	/* These only steer the polling, so a stale value does no harm. */
	struct task_struct *poller;
	struct timer_list watchdog;
	int cpu;			/* of the last submission */
	unsigned int wait_credit;	/* submissions that may still wait */
	unsigned int misses;		/* spins in a row that came up empty */
	unsigned long contended_at;
	bool contended;
	bool looked;			/* since the watchdog last ran */
} ____cacheline_aligned_in_smp;

struct mvb_disk {
	struct virtio_device *vdev;
	struct gendisk *gendisk;
	struct blk_mq_tag_set tags;
	struct mvb_queue *queues;
	unsigned int queue_count;
	unsigned int max_segments;
	int index;

	struct minivmm_flag_page *flags;
	u32 hints;
	u32 stamps_per_queue;
	u64 submit_spin_ns;
	u64 poller_spin_ns;

	struct work_struct give_up;
	bool dead;
};

#define mvb_for_each_queue(queue, disk) \
	for ((queue) = (disk)->queues; (queue) < (disk)->queues + (disk)->queue_count; (queue)++)

/* request.c */
extern const struct blk_mq_ops mvb_mq_ops;

/* completion.c */
void mvb_complete_rq(struct request *rq);
enum blk_eh_timer_return mvb_timeout(struct request *rq);
unsigned int mvb_reap(struct mvb_queue *queue, enum mvb_counter who);
void mvb_interrupt(struct virtqueue *ring);
void mvb_give_up(struct work_struct *work);

/* sysfs.c */
extern const struct attribute_group *mvb_groups[];

/* poller.c */
void mvb_map_flag_page(struct mvb_disk *disk);
int mvb_start_poller(struct mvb_queue *queue);
void mvb_stop_poller(struct mvb_queue *queue);
void mvb_await_completions(struct mvb_queue *queue);

/*
 * These enclose steps that nobody else can finish for us. Beside a busy task, an
 * idle-priority thread that is preempted may wait a second for its next turn.
 * A real-time kernel's locks sleep, so there the steps stay open to preemption.
 */
static inline void mvb_hold_cpu(void)
{
	if (!IS_ENABLED(CONFIG_PREEMPT_RT))
		preempt_disable();
}

static inline void mvb_release_cpu(void)
{
	if (!IS_ENABLED(CONFIG_PREEMPT_RT))
		preempt_enable();
}

/* The caller holds the queue's lock. */
static inline void mvb_announce(struct mvb_queue *queue, bool polling)
{
	if (queue->polling == polling)
		return;
	WRITE_ONCE(queue->polling, polling);
	WRITE_ONCE(queue->lines->guest.state,
		   polling ? MINIVMM_GUEST_POLLING : MINIVMM_GUEST_ASLEEP);
}

#endif

/* SPDX-License-Identifier: GPL-2.0 OR MIT */
#ifndef MINIVMM_BLK_H
#define MINIVMM_BLK_H

#include <linux/blk-mq.h>
#include <linux/virtio.h>
#include <linux/virtio_blk.h>
#include <linux/virtio_config.h>

#include "poller.h"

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

/* There is a counter for each finder of completions, and one of locks that were taken for nothing. */
enum { MVB_IN_VAIN = MVP_FINDERS, MVB_COUNTERS };

struct mvb_queue {
	spinlock_t lock;	/* guards the ring, this first group, and the poller's count */
	struct virtqueue *ring;
	struct scatterlist *segments;
	unsigned int in_flight;
	unsigned long counters[MVB_COUNTERS];

	struct mvb_disk *disk;
	struct minivmm_stamp *stamps;
	struct mvp_poller poller;	/* unused without a flag page */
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
	struct mvp_tuning tuning;
	u32 stamps_per_queue;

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
void mvb_interrupt(struct virtqueue *ring);
void mvb_give_up(struct work_struct *work);

/* sysfs.c */
extern const struct attribute_group *mvb_groups[];

/* flag_page.c */
void mvb_map_flag_page(struct mvb_disk *disk);
int mvb_start_polling(struct mvb_queue *queue);

static inline bool mvb_polls(struct mvb_queue *queue)
{
	return queue->poller.lines;
}

#endif

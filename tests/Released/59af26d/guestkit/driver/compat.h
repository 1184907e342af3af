/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/* Everything that differs between the kernels that the driver builds for. */
#ifndef MINIVMM_BLK_COMPAT_H
#define MINIVMM_BLK_COMPAT_H

#include <linux/blk-mq.h>
#include <linux/version.h>
#include <linux/virtio_config.h>

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 14, 0)
#define MVB_TAG_FLAGS	(BLK_MQ_F_SHOULD_MERGE | BLK_MQ_F_NO_SCHED_BY_DEFAULT)
#else
#define MVB_TAG_FLAGS	BLK_MQ_F_NO_SCHED_BY_DEFAULT
#endif

static inline int mvb_map_sg(struct request *rq, struct scatterlist *segments)
{
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 15, 0)
	return blk_rq_map_sg(rq->q, rq, segments);
#else
	return blk_rq_map_sg(rq, segments);
#endif
}

/* Waits for the requests in flight. Later ones wait in the block layer. */
static inline void mvb_drain_and_quiesce(struct request_queue *queue)
{
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 14, 0)
	blk_mq_freeze_queue(queue);
	blk_mq_quiesce_queue_nowait(queue);
	blk_mq_unfreeze_queue(queue);
#else
	unsigned int flags = blk_mq_freeze_queue(queue);

	blk_mq_quiesce_queue_nowait(queue);
	blk_mq_unfreeze_queue(queue, flags);
#endif
}

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 11, 0)

static inline int mvb_find_rings(struct virtio_device *vdev, unsigned int count,
				 struct virtqueue **rings, vq_callback_t *callback)
{
	vq_callback_t **callbacks = kcalloc(count, sizeof(*callbacks), GFP_KERNEL);
	const char **names = kcalloc(count, sizeof(*names), GFP_KERNEL);
	int error = -ENOMEM;
	unsigned int index;

	if (callbacks && names) {
		for (index = 0; index < count; index++) {
			callbacks[index] = callback;
			names[index] = "requests";
		}
		error = virtio_find_vqs(vdev, count, rings, callbacks, names, NULL);
	}
	kfree(callbacks);
	kfree(names);
	return error;
}

static inline struct gendisk *mvb_alloc_gendisk(struct blk_mq_tag_set *tags,
						struct queue_limits *limits, bool write_cache)
{
	struct gendisk *gendisk = blk_mq_alloc_disk(tags, tags->driver_data);
	struct request_queue *queue;

	if (IS_ERR(gendisk))
		return gendisk;
	queue = gendisk->queue;
	blk_queue_logical_block_size(queue, limits->logical_block_size);
	blk_queue_physical_block_size(queue, limits->physical_block_size);
	blk_queue_io_min(queue, limits->io_min);
	blk_queue_max_hw_sectors(queue, limits->max_hw_sectors);
	blk_queue_max_segments(queue, limits->max_segments);
	blk_queue_max_segment_size(queue, limits->max_segment_size);
	blk_queue_max_discard_sectors(queue, limits->max_hw_discard_sectors);
	blk_queue_max_write_zeroes_sectors(queue, limits->max_write_zeroes_sectors);
	queue->limits.discard_granularity = limits->discard_granularity;
	blk_queue_write_cache(queue, write_cache, false);
	blk_queue_flag_set(QUEUE_FLAG_NONROT, queue);
	return gendisk;
}

#else

static inline int mvb_find_rings(struct virtio_device *vdev, unsigned int count,
				 struct virtqueue **rings, vq_callback_t *callback)
{
	struct virtqueue_info *wishes = kcalloc(count, sizeof(*wishes), GFP_KERNEL);
	unsigned int index;
	int error;

	if (!wishes)
		return -ENOMEM;
	for (index = 0; index < count; index++)
		wishes[index] = (struct virtqueue_info){ .name = "requests", .callback = callback };
	error = virtio_find_vqs(vdev, count, rings, wishes, NULL);
	kfree(wishes);
	return error;
}

static inline struct gendisk *mvb_alloc_gendisk(struct blk_mq_tag_set *tags,
						struct queue_limits *limits, bool write_cache)
{
	if (write_cache)
		limits->features |= BLK_FEAT_WRITE_CACHE;
	return blk_mq_alloc_disk(tags, limits, tags->driver_data);
}

#endif
#endif

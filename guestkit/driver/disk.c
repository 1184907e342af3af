// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * A virtio block driver that costs no VM exit where the device offers
 * MiniVmm's flag page. This file sets a disk up and takes it down.
 */

#include <linux/io.h>
#include <linux/module.h>
#include <linux/virtio_ids.h>

#include "compat.h"
#include "minivmm_blk.h"

#define PARTITION_BITS	4
#define MAX_DISKS	26	/* vda to vdz */
#define MAX_SEGMENTS	1022

static int mvb_major;
static DEFINE_IDA(mvb_indexes);

/* A field of the configuration space, or a default if the device lacks its feature. */
#define mvb_config(vdev, feature, field, absent)				\
	mvb_read_config(vdev, feature, offsetof(struct virtio_blk_config, field), \
			sizeof_field(struct virtio_blk_config, field), absent)

static u32 mvb_read_config(struct virtio_device *vdev, unsigned int feature, unsigned int offset,
			   unsigned int size, u32 absent)
{
	__le32 value = 0;

	if (!virtio_has_feature(vdev, feature))
		return absent;
	vdev->config->get(vdev, offset, &value, size);
	return le32_to_cpu(value);
}

static const struct block_device_operations mvb_disk_ops = { .owner = THIS_MODULE };

static int mvb_allocate_queues(struct mvb_disk *disk)
{
	struct device *dev = &disk->vdev->dev;
	struct mvb_queue *queue;

	disk->queues = devm_kcalloc(dev, disk->queue_count, sizeof(*queue), GFP_KERNEL);
	if (!disk->queues)
		return -ENOMEM;
	mvb_for_each_queue(queue, disk) {
		spin_lock_init(&queue->lock);
		queue->disk = disk;
		queue->segments = devm_kcalloc(dev, disk->max_segments, sizeof(*queue->segments),
					       GFP_KERNEL);
		if (!queue->segments)
			return -ENOMEM;
		sg_init_table(queue->segments, disk->max_segments);
	}
	return 0;
}

static int mvb_start_queues(struct mvb_disk *disk)
{
	struct virtqueue **rings = kcalloc(disk->queue_count, sizeof(*rings), GFP_KERNEL);
	struct mvb_queue *queue;
	int error = -ENOMEM;

	if (rings)
		error = mvb_find_rings(disk->vdev, disk->queue_count, rings, mvb_interrupt);
	for (queue = disk->queues; !error && queue < disk->queues + disk->queue_count; queue++) {
		queue->ring = rings[queue - disk->queues];
		error = mvb_start_polling(queue);
	}
	kfree(rings);
	return error;
}

static void mvb_stop_queues(struct mvb_disk *disk)
{
	struct mvb_queue *queue;

	virtio_reset_device(disk->vdev);
	if (disk->queues) {
		mvb_for_each_queue(queue, disk)
			mvp_stop(&queue->poller);
	}
	disk->vdev->config->del_vqs(disk->vdev);
}

static void mvb_destroy_queues(struct mvb_disk *disk)
{
	mvb_stop_queues(disk);
	if (disk->flags)
		memunmap(disk->flags);
}

static struct queue_limits mvb_read_limits(struct mvb_disk *disk)
{
	struct virtio_device *vdev = disk->vdev;
	u32 block = mvb_config(vdev, VIRTIO_BLK_F_BLK_SIZE, blk_size, SECTOR_SIZE);
	u32 physical = block << mvb_config(vdev, VIRTIO_BLK_F_TOPOLOGY, physical_block_exp, 0);
	u32 discard = mvb_config(vdev, VIRTIO_BLK_F_DISCARD, max_discard_sectors, 0);

	return (struct queue_limits){
		.logical_block_size = block,
		.physical_block_size = physical,
		.io_min = physical,
		.max_hw_sectors = UINT_MAX >> SECTOR_SHIFT,
		.max_segments = disk->max_segments,
		.max_segment_size = min_t(size_t, virtio_max_dma_size(vdev),
					  mvb_config(vdev, VIRTIO_BLK_F_SIZE_MAX, size_max, U32_MAX)),
		.max_hw_discard_sectors = discard,
		.max_discard_segments = 1,
		.discard_granularity = discard ? physical : 0,
		.max_write_zeroes_sectors =
			mvb_config(vdev, VIRTIO_BLK_F_WRITE_ZEROES, max_write_zeroes_sectors, 0),
	};
}

static int mvb_add_gendisk(struct mvb_disk *disk)
{
	struct queue_limits limits = mvb_read_limits(disk);
	struct virtio_device *vdev = disk->vdev;
	struct gendisk *gendisk;
	u64 capacity;
	int error;

	gendisk = mvb_alloc_gendisk(&disk->tags, &limits,
				    virtio_has_feature(vdev, VIRTIO_BLK_F_FLUSH));
	if (IS_ERR(gendisk))
		return PTR_ERR(gendisk);
	disk->gendisk = gendisk;
	snprintf(gendisk->disk_name, DISK_NAME_LEN, "vd%c", 'a' + disk->index);
	gendisk->major = mvb_major;
	gendisk->first_minor = disk->index << PARTITION_BITS;
	gendisk->minors = 1 << PARTITION_BITS;
	gendisk->fops = &mvb_disk_ops;
	virtio_cread(vdev, struct virtio_blk_config, capacity, &capacity);
	set_capacity(gendisk, capacity);
	set_disk_ro(gendisk, virtio_has_feature(vdev, VIRTIO_BLK_F_RO));

	virtio_device_ready(vdev);
	error = device_add_disk(&vdev->dev, gendisk, mvb_groups);
	if (error)
		put_disk(gendisk);
	else
		dev_info(&vdev->dev, "%s: %llu sectors, %u queue(s), completions by %s\n",
			 gendisk->disk_name, capacity, disk->queue_count,
			 disk->flags ? "polling" : "interrupt");
	return error;
}

static int mvb_probe(struct virtio_device *vdev)
{
	struct mvb_disk *disk = devm_kzalloc(&vdev->dev, sizeof(*disk), GFP_KERNEL);
	int error;

	if (!disk)
		return -ENOMEM;
	vdev->priv = disk;
	disk->vdev = vdev;
	INIT_WORK(&disk->give_up, mvb_give_up);
	disk->queue_count = clamp_t(u32, mvb_config(vdev, VIRTIO_BLK_F_MQ, num_queues, 1),
				    1, nr_cpu_ids);
	disk->max_segments = clamp_t(u32, mvb_config(vdev, VIRTIO_BLK_F_SEG_MAX, seg_max, 1),
				     1, MAX_SEGMENTS);
	disk->index = ida_alloc_max(&mvb_indexes, MAX_DISKS - 1, GFP_KERNEL);
	if (disk->index < 0)
		return disk->index;

	mvb_map_flag_page(disk);
	error = mvb_allocate_queues(disk) ?: mvb_start_queues(disk);
	if (error)
		goto destroy_queues;

	disk->tags.ops = &mvb_mq_ops;
	disk->tags.nr_hw_queues = disk->queue_count;
	disk->tags.queue_depth = virtqueue_get_vring_size(disk->queues[0].ring);
	disk->tags.numa_node = NUMA_NO_NODE;
	disk->tags.cmd_size = sizeof(struct mvb_request);
	disk->tags.flags = MVB_TAG_FLAGS;
	disk->tags.driver_data = disk;
	error = blk_mq_alloc_tag_set(&disk->tags);
	if (error)
		goto destroy_queues;

	error = mvb_add_gendisk(disk);
	if (!error)
		return 0;

	blk_mq_free_tag_set(&disk->tags);
destroy_queues:
	mvb_destroy_queues(disk);
	ida_free(&mvb_indexes, disk->index);
	return error;
}

static void mvb_remove(struct virtio_device *vdev)
{
	struct mvb_disk *disk = vdev->priv;

	/* This waits for the requests in flight, so the pollers must outlast it. */
	del_gendisk(disk->gendisk);
	cancel_work_sync(&disk->give_up);
	mvb_destroy_queues(disk);
	put_disk(disk->gendisk);
	blk_mq_free_tag_set(&disk->tags);
	ida_free(&mvb_indexes, disk->index);
}

#ifdef CONFIG_PM_SLEEP
/* The device is reset on the way back from a suspend, so its rings are made anew. */
static int mvb_freeze(struct virtio_device *vdev)
{
	struct mvb_disk *disk = vdev->priv;

	mvb_drain_and_quiesce(disk->gendisk->queue);
	flush_work(&disk->give_up);
	mvb_stop_queues(disk);
	return 0;
}

static int mvb_restore(struct virtio_device *vdev)
{
	struct mvb_disk *disk = vdev->priv;
	int error = mvb_start_queues(disk);

	disk->dead = error != 0;
	if (!error)
		virtio_device_ready(vdev);
	blk_mq_unquiesce_queue(disk->gendisk->queue);
	return error;
}
#endif

/* There is no MODULE_DEVICE_TABLE: whoever loads this chooses it over virtio_blk. */
static const struct virtio_device_id mvb_ids[] = {
	{ VIRTIO_ID_BLOCK, VIRTIO_DEV_ANY_ID },
	{ }
};

static const unsigned int mvb_features[] = {
	VIRTIO_BLK_F_SIZE_MAX, VIRTIO_BLK_F_SEG_MAX, VIRTIO_BLK_F_RO, VIRTIO_BLK_F_BLK_SIZE,
	VIRTIO_BLK_F_FLUSH, VIRTIO_BLK_F_TOPOLOGY, VIRTIO_BLK_F_MQ, VIRTIO_BLK_F_DISCARD,
	VIRTIO_BLK_F_WRITE_ZEROES,
};

static struct virtio_driver mvb_driver = {
	.driver.name		= KBUILD_MODNAME,
	.driver.owner		= THIS_MODULE,
	.id_table		= mvb_ids,
	.feature_table		= mvb_features,
	.feature_table_size	= ARRAY_SIZE(mvb_features),
	.probe			= mvb_probe,
	.remove			= mvb_remove,
#ifdef CONFIG_PM_SLEEP
	.freeze			= mvb_freeze,
	.restore		= mvb_restore,
#endif
};

static int __init mvb_init(void)
{
	int error;

	mvb_major = register_blkdev(0, KBUILD_MODNAME);
	if (mvb_major < 0)
		return mvb_major;
	error = register_virtio_driver(&mvb_driver);
	if (error)
		unregister_blkdev(mvb_major, KBUILD_MODNAME);
	return error;
}
module_init(mvb_init);

static void __exit mvb_exit(void)
{
	unregister_virtio_driver(&mvb_driver);
	unregister_blkdev(mvb_major, KBUILD_MODNAME);
}
module_exit(mvb_exit);

MODULE_DESCRIPTION("Exitless virtio block driver for MiniVmm");
MODULE_LICENSE("Dual MIT/GPL");

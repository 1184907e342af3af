// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Finding a disk's flag page, and giving each queue its part of it. */

#include <linux/io.h>

#include "minivmm_blk.h"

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
	disk->stamps_per_queue = header.stamps_per_queue;
	mvp_tune(&disk->tuning, disk->vdev, &header);
}

int mvb_start_polling(struct mvb_queue *queue)
{
	struct mvb_disk *disk = queue->disk;
	unsigned int index = queue->ring->index;

	if (!disk->flags)
		return 0;
	if (disk->stamps_per_queue)
		queue->stamps = disk->flags->stamps + index * disk->stamps_per_queue;
	queue->poller.lines = &disk->flags->queues[index];
	queue->poller.tuning = &disk->tuning;
	virtqueue_disable_cb(queue->ring);
	return mvp_start(&queue->poller, "mvb-poll", disk->index, index);
}

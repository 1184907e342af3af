// SPDX-License-Identifier: GPL-2.0 OR MIT
/* The way of a request out of the ring, or out of a device that has stopped. */

#include "compat.h"
#include "minivmm_blk.h"

static blk_status_t mvb_status(struct mvb_request *request)
{
	if (request->status == VIRTIO_BLK_S_OK)
		return BLK_STS_OK;
	return request->status == VIRTIO_BLK_S_UNSUPP ? BLK_STS_NOTSUPP : BLK_STS_IOERR;
}

void mvb_complete_rq(struct request *rq)
{
	blk_mq_end_request(rq, mvb_status(blk_mq_rq_to_pdu(rq)));
}

static void mvb_end_requests(struct list_head *finished)
{
	struct mvb_request *request, *next;
	DEFINE_IO_COMP_BATCH(batch);

	list_for_each_entry_safe(request, next, finished, finished) {
		struct request *rq = blk_mq_rq_from_pdu(request);

		/* Waking the submitter from another vCPU would cost exits on both. */
		if (blk_mq_rq_cpu(rq) != raw_smp_processor_id())
			blk_mq_complete_request(rq);
		else if (!blk_mq_add_to_batch(rq, &batch, request->status != VIRTIO_BLK_S_OK,
					      blk_mq_end_request_batch))
			mvb_complete_rq(rq);
	}
	if (batch.complete)
		batch.complete(&batch);
}

/* Ends every request that the device has finished, and returns how many. */
static unsigned int mvb_reap(struct mvb_queue *queue, enum mvp_finder finder)
{
	struct mvb_request *request;
	unsigned int count = 0, length;
	unsigned long irqs;
	LIST_HEAD(finished);

	mvp_hold_cpu();
	spin_lock_irqsave(&queue->lock, irqs);
	do {
		while ((request = virtqueue_get_buf(queue->ring, &length))) {
			u32 number = queue->poller.delivered + count++;

			list_add_tail(&request->finished, &finished);
			if (unlikely(queue->stamps) && number < queue->disk->stamps_per_queue)
				queue->stamps[number] = (struct minivmm_stamp){
					request->queued_ns, ktime_get_ns() };
		}
		/* With no flag page, the ring itself must ask for the next interrupt. */
	} while (!mvb_polls(queue) && !virtqueue_enable_cb(queue->ring) &&
		 !virtqueue_is_broken(queue->ring));
	WRITE_ONCE(queue->poller.delivered, queue->poller.delivered + count);
	WRITE_ONCE(queue->in_flight, queue->in_flight - count);
	if (count)
		queue->counters[finder] += count;
	else
		queue->counters[MVB_IN_VAIN]++;
	spin_unlock_irqrestore(&queue->lock, irqs);

	mvb_end_requests(&finished);
	mvp_release_cpu();
	return count;
}

unsigned int mvp_in_flight(struct mvp_poller *poller)
{
	return READ_ONCE(container_of(poller, struct mvb_queue, poller)->in_flight);
}

void mvp_deliver(struct mvp_poller *poller, enum mvp_finder finder)
{
	mvb_reap(container_of(poller, struct mvb_queue, poller), finder);
}

void mvb_interrupt(struct virtqueue *ring)
{
	struct mvb_disk *disk = ring->vdev->priv;

	mvb_reap(&disk->queues[ring->index], MVP_INTERRUPT);
}

/*
 * Virtio cannot take a request back, since the device may still write to its
 * buffers. So a late one is waited for, unless the device has stopped for good.
 */
enum blk_eh_timer_return mvb_timeout(struct request *rq)
{
	struct mvb_queue *queue = rq->mq_hctx->driver_data;
	struct virtio_device *vdev = queue->disk->vdev;

	if (vdev->config->get_status(vdev) & VIRTIO_CONFIG_S_NEEDS_RESET) {
		schedule_work(&queue->disk->give_up);
	} else if (!mvb_reap(queue, MVP_INTERRUPT)) {
		dev_warn_ratelimited(&vdev->dev, "a request is overdue: still waiting\n");
		virtqueue_notify(queue->ring);
	}
	return BLK_EH_RESET_TIMER;
}

/* Fails every request, now and later, once a reset has made the device let go of them. */
void mvb_give_up(struct work_struct *work)
{
	struct mvb_disk *disk = container_of(work, struct mvb_disk, give_up);
	struct mvb_request *request;
	struct mvb_queue *queue;

	dev_err(&disk->vdev->dev, "the device has stopped: reload the driver to use it again\n");
	blk_mq_quiesce_queue(disk->gendisk->queue);
	disk->dead = true;
	virtio_reset_device(disk->vdev);
	mvb_for_each_queue(queue, disk) {
		LIST_HEAD(abandoned);

		spin_lock_irq(&queue->lock);
		while ((request = virtqueue_detach_unused_buf(queue->ring)))
			list_add_tail(&request->finished, &abandoned);
		WRITE_ONCE(queue->in_flight, 0);
		spin_unlock_irq(&queue->lock);
		mvb_end_requests(&abandoned);
	}
	blk_mq_unquiesce_queue(disk->gendisk->queue);
}

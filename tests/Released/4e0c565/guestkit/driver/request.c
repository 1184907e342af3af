// SPDX-License-Identifier: GPL-2.0 OR MIT
/* The path of a request in the guest: into the ring, and out of it again. */

#include "compat.h"
#include "minivmm_blk.h"

static u32 mvb_request_type(struct request *rq)
{
	switch (req_op(rq)) {
	case REQ_OP_READ:
		return VIRTIO_BLK_T_IN;
	case REQ_OP_WRITE:
		return VIRTIO_BLK_T_OUT;
	case REQ_OP_FLUSH:
		return VIRTIO_BLK_T_FLUSH;
	case REQ_OP_DISCARD:
		return VIRTIO_BLK_T_DISCARD;
	case REQ_OP_WRITE_ZEROES:
		return VIRTIO_BLK_T_WRITE_ZEROES;
	case REQ_OP_DRV_IN:
		return VIRTIO_BLK_T_GET_ID;
	default:
		return U32_MAX;	/* the device answers "unsupported" */
	}
}

/* Lists the buffers between header and status. False if there are none. */
static bool mvb_map_data(struct request *rq, u32 type, struct scatterlist *data)
{
	struct mvb_request *request = blk_mq_rq_to_pdu(rq);
	struct mvb_disk *disk = rq->q->queuedata;
	bool unmap = type == VIRTIO_BLK_T_WRITE_ZEROES && !(rq->cmd_flags & REQ_NOUNMAP);

	switch (type) {
	case VIRTIO_BLK_T_IN:
	case VIRTIO_BLK_T_OUT:
		request->header.sector = cpu_to_virtio64(disk->vdev, blk_rq_pos(rq));
		return mvb_map_sg(rq, data);
	case VIRTIO_BLK_T_DISCARD:
	case VIRTIO_BLK_T_WRITE_ZEROES:
		request->range.sector = cpu_to_le64(blk_rq_pos(rq));
		request->range.num_sectors = cpu_to_le32(blk_rq_sectors(rq));
		request->range.flags = cpu_to_le32(unmap ? VIRTIO_BLK_WRITE_ZEROES_FLAG_UNMAP : 0);
		sg_init_one(data, &request->range, sizeof(request->range));
		return true;
	case VIRTIO_BLK_T_GET_ID:
		memset(request->serial, 0, sizeof(request->serial));
		sg_init_one(data, request->serial, sizeof(request->serial));
		return true;
	default:
		return false;
	}
}

/* The caller holds the queue's lock. */
static int mvb_add_to_ring(struct mvb_queue *queue, struct request *rq)
{
	struct mvb_request *request = blk_mq_rq_to_pdu(rq);
	struct scatterlist header, status, *parts[3];
	u32 type = mvb_request_type(rq);
	unsigned int count = 0, readable = 1;

	request->header.type = cpu_to_virtio32(queue->disk->vdev, type);
	request->header.ioprio = 0;
	request->header.sector = 0;
	request->status = VIRTIO_BLK_S_IOERR;
	if (unlikely(queue->stamps))
		request->queued_ns = ktime_get_ns();

	sg_init_one(&header, &request->header, sizeof(request->header));
	parts[count++] = &header;
	if (mvb_map_data(rq, type, queue->segments)) {
		parts[count++] = queue->segments;
		readable += op_is_write(req_op(rq));
	}
	sg_init_one(&status, &request->status, sizeof(request->status));
	parts[count++] = &status;
	return virtqueue_add_sgs(queue->ring, parts, readable, count - readable, request,
				 GFP_ATOMIC);
}

/* The caller holds the queue's lock. */
static bool mvb_needs_kick(struct mvb_queue *queue)
{
	if (!queue->lines)
		return virtqueue_kick_prepare(queue->ring);

	/* Orders our store of the available index before our load of the host's state. */
	virt_mb();
	return READ_ONCE(queue->lines->host.state) != MINIVMM_HOST_POLLING;
}

static void mvb_end_of_batch(struct mvb_queue *queue, bool kick)
{
	/* The only VM exit on this path, and a host that polls never asks for it. */
	if (kick)
		virtqueue_notify(queue->ring);
	if (queue->lines)
		mvb_await_completions(queue);
}

static blk_status_t mvb_queue_rq(struct blk_mq_hw_ctx *hctx, const struct blk_mq_queue_data *next)
{
	struct mvb_queue *queue = hctx->driver_data;
	bool last = next->last, kick;
	unsigned long irqs;
	int error;

	if (unlikely(queue->disk->dead))
		return BLK_STS_IOERR;
	blk_mq_start_request(next->rq);

	spin_lock_irqsave(&queue->lock, irqs);
	if (queue->lines)
		mvb_announce(queue, true);
	error = mvb_add_to_ring(queue, next->rq);
	if (!error) {
		WRITE_ONCE(queue->in_flight, queue->in_flight + 1);
		WRITE_ONCE(queue->submitted, queue->submitted + 1);
	}
	last |= error != 0;
	kick = last && mvb_needs_kick(queue);
	spin_unlock_irqrestore(&queue->lock, irqs);

	if (last)
		mvb_end_of_batch(queue, kick);
	if (error == -ENOSPC || error == -ENOMEM)
		return BLK_STS_RESOURCE;
	return error ? BLK_STS_IOERR : BLK_STS_OK;
}

/* The block layer ended a batch without having marked a request as its last. */
static void mvb_commit_rqs(struct blk_mq_hw_ctx *hctx)
{
	struct mvb_queue *queue = hctx->driver_data;
	unsigned long irqs;
	bool kick;

	spin_lock_irqsave(&queue->lock, irqs);
	kick = mvb_needs_kick(queue);
	spin_unlock_irqrestore(&queue->lock, irqs);
	mvb_end_of_batch(queue, kick);
}

static blk_status_t mvb_status(struct mvb_request *request)
{
	if (request->status == VIRTIO_BLK_S_OK)
		return BLK_STS_OK;
	return request->status == VIRTIO_BLK_S_UNSUPP ? BLK_STS_NOTSUPP : BLK_STS_IOERR;
}

static void mvb_complete_rq(struct request *rq)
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
unsigned int mvb_reap(struct mvb_queue *queue, enum mvb_counter who)
{
	struct mvb_request *request;
	unsigned int count = 0, length;
	unsigned long irqs;
	LIST_HEAD(finished);

	spin_lock_irqsave(&queue->lock, irqs);
	do {
		while ((request = virtqueue_get_buf(queue->ring, &length))) {
			u32 number = queue->reaped + count++;

			list_add_tail(&request->finished, &finished);
			if (unlikely(queue->stamps) && number < queue->disk->stamps_per_queue)
				queue->stamps[number] = (struct minivmm_stamp){
					request->queued_ns, ktime_get_ns() };
		}
		/* With no flag page, the ring itself must ask for the next interrupt. */
	} while (!queue->lines && !virtqueue_enable_cb(queue->ring) &&
		 !virtqueue_is_broken(queue->ring));
	WRITE_ONCE(queue->reaped, queue->reaped + count);
	WRITE_ONCE(queue->in_flight, queue->in_flight - count);
	queue->counters[count ? who : MVB_IN_VAIN] += count ?: 1;
	spin_unlock_irqrestore(&queue->lock, irqs);

	mvb_end_requests(&finished);
	return count;
}

void mvb_interrupt(struct virtqueue *ring)
{
	struct mvb_disk *disk = ring->vdev->priv;

	mvb_reap(&disk->queues[ring->index], MVB_BY_INTERRUPT);
}

/*
 * Virtio cannot take a request back, since the device may still write to its
 * buffers. So a late one is waited for, unless the device has stopped for good.
 */
static enum blk_eh_timer_return mvb_timeout(struct request *rq)
{
	struct mvb_queue *queue = rq->mq_hctx->driver_data;
	struct virtio_device *vdev = queue->disk->vdev;

	if (vdev->config->get_status(vdev) & VIRTIO_CONFIG_S_NEEDS_RESET) {
		schedule_work(&queue->disk->give_up);
	} else if (!mvb_reap(queue, MVB_BY_INTERRUPT)) {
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

static int mvb_init_hctx(struct blk_mq_hw_ctx *hctx, void *data, unsigned int index)
{
	struct mvb_disk *disk = data;

	hctx->driver_data = &disk->queues[index];
	return 0;
}

const struct blk_mq_ops mvb_mq_ops = {
	.queue_rq	= mvb_queue_rq,
	.commit_rqs	= mvb_commit_rqs,
	.complete	= mvb_complete_rq,
	.timeout	= mvb_timeout,
	.init_hctx	= mvb_init_hctx,
};

// SPDX-License-Identifier: GPL-2.0 OR MIT
/* The way of a request into the ring. */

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
	if (mvb_polls(queue))
		return mvp_needs_kick(&queue->poller);
	return virtqueue_kick_prepare(queue->ring);
}

static void mvb_end_of_batch(struct mvb_queue *queue, bool kick)
{
	/* The only VM exit on this path, and a host that polls never asks for it. */
	if (kick)
		virtqueue_notify(queue->ring);
	if (mvb_polls(queue))
		mvp_await(&queue->poller);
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
	if (mvb_polls(queue))
		mvp_announce(&queue->poller);

	spin_lock_irqsave(&queue->lock, irqs);
	error = mvb_add_to_ring(queue, next->rq);
	if (error)
		last = true;
	else
		WRITE_ONCE(queue->in_flight, queue->in_flight + 1);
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

// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Between a stock driver and the poller: its notifications go in, and its callbacks come out. */

#include "minivmm_mmio.h"

#define mvt_queue_of(polling) container_of(polling, struct mvt_queue, poller)

unsigned int mvp_in_flight(struct mvp_poller *poller)
{
	struct mvt_queue *queue = mvt_queue_of(poller);
	u16 submitted, finished;

	/* Pairs with mvt_start_polling(), which sets the rest first. */
	if (!smp_load_acquire(&queue->live))
		return 0;
	finished = READ_ONCE(poller->delivered) - queue->completed_at_start;
	submitted = le16_to_cpu((__force __le16)READ_ONCE(queue->available->idx));
	return (u16)(submitted - finished);
}

/* Runs the driver's callback if there is news. It never runs twice at once, nor with interrupts on. */
void mvt_run_callback(struct mvt_queue *queue)
{
	struct mvp_poller *poller = &queue->poller;
	unsigned long irqs;

	spin_lock_irqsave(&queue->lock, irqs);
	if (queue->live && mvp_peek(poller)) {
		/* The host stores the used index first, so the callback finds all that this counts. */
		WRITE_ONCE(poller->delivered, smp_load_acquire(&poller->lines->host.completed));
		vring_interrupt(queue->device->irq, queue->ring);
	}
	spin_unlock_irqrestore(&queue->lock, irqs);
}

/* A real interrupt could come just here, so the driver is ready for its callback. */
void mvp_deliver(struct mvp_poller *poller, enum mvp_finder finder)
{
	/* As at the end of a real one, the soft interrupts that the callback raises run at once. */
	local_bh_disable();
	mvt_run_callback(mvt_queue_of(poller));
	local_bh_enable();
}

/* The driver calls this after each batch of submissions. */
bool mvt_notify(struct virtqueue *ring)
{
	struct mvt_queue *queue = ring->priv, *other;
	bool live = READ_ONCE(queue->live);

	mvp_hold_cpu();
	/* What is sent on one queue may be answered on another, as on a network card. */
	mvt_for_each_queue(other, queue->device) {
		if (other != queue)
			mvp_expect(&other->poller);
	}
	if (live)
		mvp_announce(&queue->poller);
	/* The only VM exit on this path, and a host that polls never asks for it. */
	if (mvp_needs_kick(&queue->poller))
		writel(ring->index, queue->device->registers + VIRTIO_MMIO_QUEUE_NOTIFY);
	if (live)
		mvp_await(&queue->poller);
	mvp_release_cpu();
	return true;
}

int mvt_start_polling(struct mvt_queue *queue)
{
	struct virtqueue *ring = queue->ring;
	int error;

	/* A driver that gives no callback does its own looking. */
	if (!ring->callback) {
		WRITE_ONCE(queue->poller.lines->guest.state, MINIVMM_GUEST_POLLING);
		return 0;
	}
	error = mvp_start(&queue->poller, "mvt-poll", ring->vdev->index, ring->index);
	if (error)
		return error;
	queue->available = virtqueue_get_vring(ring)->avail;
	queue->completed_at_start = queue->poller.delivered;
	/* Pairs with mvp_in_flight(). */
	smp_store_release(&queue->live, true);
	return 0;
}

/* Once this returns, the driver's callback is not running, and will not run again. */
void mvt_stop_callbacks(struct mvt_queue *queue)
{
	unsigned long irqs;

	spin_lock_irqsave(&queue->lock, irqs);
	WRITE_ONCE(queue->live, false);
	spin_unlock_irqrestore(&queue->lock, irqs);
}

void mvt_stop_polling(struct mvt_queue *queue)
{
	mvt_stop_callbacks(queue);
	mvp_stop(&queue->poller);
}

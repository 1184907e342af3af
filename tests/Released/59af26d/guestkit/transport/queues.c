// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Making and deleting the virtqueues that a driver asks for. */

#include "minivmm_mmio.h"

static void mvt_delete_queue(struct mvt_queue *queue)
{
	void __iomem *registers = queue->device->registers;

	mvt_stop_polling(queue);
	writel(queue->ring->index, registers + VIRTIO_MMIO_QUEUE_SEL);
	writel(0, registers + VIRTIO_MMIO_QUEUE_READY);
	/* Reading it back is how a driver waits for the device to let go of the ring. */
	readl(registers + VIRTIO_MMIO_QUEUE_READY);
	vring_del_virtqueue(queue->ring);
	queue->ring = NULL;
}

void mvt_delete_queues(struct virtio_device *vdev)
{
	struct mvt_device *device = mvt_device_of(vdev);
	struct mvt_queue *queue;

	mvt_for_each_queue(queue, device) {
		if (queue->ring)
			mvt_delete_queue(queue);
	}
}

static int mvt_create_queue(struct mvt_queue *queue, vq_callback_t *callback, const char *name,
			    bool context)
{
	struct mvt_device *device = queue->device;
	unsigned int index = queue - device->queues, size;
	void __iomem *registers = device->registers;
	struct virtqueue *ring;

	writel(index, registers + VIRTIO_MMIO_QUEUE_SEL);
	size = readl(registers + VIRTIO_MMIO_QUEUE_NUM_MAX);
	if (!size)
		return -ENOENT;
	ring = vring_create_virtqueue(index, size, SMP_CACHE_BYTES, &device->vdev, true, true,
				      context, mvt_notify, callback, name);
	if (!ring)
		return -ENOMEM;
	ring->num_max = size;
	ring->priv = queue;
	queue->ring = ring;

	writel(virtqueue_get_vring_size(ring), registers + VIRTIO_MMIO_QUEUE_NUM);
	mvt_write_pair(virtqueue_get_desc_addr(ring), registers + VIRTIO_MMIO_QUEUE_DESC_LOW);
	mvt_write_pair(virtqueue_get_avail_addr(ring), registers + VIRTIO_MMIO_QUEUE_AVAIL_LOW);
	mvt_write_pair(virtqueue_get_used_addr(ring), registers + VIRTIO_MMIO_QUEUE_USED_LOW);
	writel(1, registers + VIRTIO_MMIO_QUEUE_READY);
	return mvt_start_polling(queue);
}

/* Gives the driver the device's next queue, unless it has no name for one. A failure deletes all. */
static int mvt_grant(struct virtio_device *vdev, struct virtqueue **ring, vq_callback_t *callback,
		     const char *name, bool context)
{
	struct mvt_device *device = mvt_device_of(vdev);
	struct mvt_queue *queue;
	int error = -ENOENT;

	*ring = NULL;
	if (!name)
		return 0;
	mvt_for_each_queue(queue, device) {
		if (!queue->ring) {
			error = mvt_create_queue(queue, callback, name, context);
			break;
		}
	}
	if (error)
		mvt_delete_queues(vdev);
	else
		*ring = queue->ring;
	return error;
}

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 11, 0)

int mvt_find_queues(struct virtio_device *vdev, unsigned int count, struct virtqueue *rings[],
		    vq_callback_t *callbacks[], const char *const names[], const bool *contexts,
		    struct irq_affinity *affinity)
{
	unsigned int at;
	int error = 0;

	for (at = 0; at < count && !error; at++)
		error = mvt_grant(vdev, &rings[at], callbacks[at], names[at],
				  contexts && contexts[at]);
	return error;
}

#else

int mvt_find_queues(struct virtio_device *vdev, unsigned int count, struct virtqueue *rings[],
		    struct virtqueue_info wishes[], struct irq_affinity *affinity)
{
	unsigned int at;
	int error = 0;

	for (at = 0; at < count && !error; at++)
		error = mvt_grant(vdev, &rings[at], wishes[at].callback, wishes[at].name,
				  wishes[at].ctx);
	return error;
}

#endif

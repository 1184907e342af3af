// SPDX-License-Identifier: GPL-2.0 OR MIT
/* What the virtio core asks of a transport, by the registers of virtio 1.2, section 4.2.2. */

#include <linux/interrupt.h>

#include "minivmm_mmio.h"

/*
 * The device gets EVENT_IDX, and the kernel's ring code is not told. The device
 * then suppresses kicks in a field that the ring code does not read, so every
 * submission reaches mvt_notify(), which asks the flag page instead.
 */
#define DEVICE_ONLY_FEATURES	BIT_ULL(VIRTIO_RING_F_EVENT_IDX)
/* The poller reads a split ring's index. */
#define HIDDEN_FEATURES		(DEVICE_ONLY_FEATURES | BIT_ULL(VIRTIO_F_RING_PACKED))

static void __iomem *mvt_register(struct virtio_device *vdev, unsigned int offset)
{
	return mvt_device_of(vdev)->registers + offset;
}

/* A field is accessed at its own width, and one of 64 bits in halves. */
static unsigned int mvt_access_width(unsigned int length)
{
	return length % 4 == 0 ? 4 : length % 2 == 0 ? 2 : 1;
}

static void mvt_get_config(struct virtio_device *vdev, unsigned int offset, void *value,
			   unsigned int length)
{
	unsigned int width = mvt_access_width(length), done;

	for (done = 0; done < length; done += width) {
		void __iomem *field = mvt_register(vdev, VIRTIO_MMIO_CONFIG + offset + done);
		__le32 part = cpu_to_le32(width == 4 ? readl(field) :
					  width == 2 ? readw(field) : readb(field));

		memcpy(value + done, &part, width);
	}
}

static void mvt_set_config(struct virtio_device *vdev, unsigned int offset, const void *value,
			   unsigned int length)
{
	unsigned int width = mvt_access_width(length), done;

	for (done = 0; done < length; done += width) {
		void __iomem *field = mvt_register(vdev, VIRTIO_MMIO_CONFIG + offset + done);
		__le32 part = 0;

		memcpy(&part, value + done, width);
		if (width == 4)
			writel(le32_to_cpu(part), field);
		else if (width == 2)
			writew(le32_to_cpu(part), field);
		else
			writeb(le32_to_cpu(part), field);
	}
}

static u32 mvt_generation(struct virtio_device *vdev)
{
	return readl(mvt_register(vdev, VIRTIO_MMIO_CONFIG_GENERATION));
}

static u8 mvt_get_status(struct virtio_device *vdev)
{
	return readl(mvt_register(vdev, VIRTIO_MMIO_STATUS));
}

static void mvt_set_status(struct virtio_device *vdev, u8 status)
{
	writel(status, mvt_register(vdev, VIRTIO_MMIO_STATUS));
}

static void mvt_synchronize_callbacks(struct virtio_device *vdev)
{
	struct mvt_device *device = mvt_device_of(vdev);
	struct mvt_queue *queue;

	synchronize_irq(device->irq);
	mvt_for_each_queue(queue, device) {
		spin_lock_irq(&queue->lock);
		spin_unlock_irq(&queue->lock);
	}
}

static void mvt_reset(struct virtio_device *vdev)
{
	struct mvt_device *device = mvt_device_of(vdev);
	struct mvt_queue *queue;

	mvt_for_each_queue(queue, device)
		mvt_stop_callbacks(queue);
	mvt_set_status(vdev, 0);
}

u64 mvt_offered_features(void __iomem *registers)
{
	u64 features = 0;
	int half;

	for (half = 0; half < 2; half++) {
		writel(half, registers + VIRTIO_MMIO_DEVICE_FEATURES_SEL);
		features |= (u64)readl(registers + VIRTIO_MMIO_DEVICE_FEATURES) << (32 * half);
	}
	return features;
}

static u64 mvt_get_features(struct virtio_device *vdev)
{
	return mvt_offered_features(mvt_device_of(vdev)->registers) & ~HIDDEN_FEATURES;
}

static int mvt_finalize_features(struct virtio_device *vdev)
{
	int half;

	vring_transport_features(vdev);
	for (half = 0; half < 2; half++) {
		writel(half, mvt_register(vdev, VIRTIO_MMIO_DRIVER_FEATURES_SEL));
		writel((vdev->features | DEVICE_ONLY_FEATURES) >> (32 * half),
		       mvt_register(vdev, VIRTIO_MMIO_DRIVER_FEATURES));
	}
	return 0;
}

bool mvt_find_region(void __iomem *registers, u8 number, struct virtio_shm_region *region)
{
	writel(number, registers + VIRTIO_MMIO_SHM_SEL);
	region->len = mvt_read_pair(registers + VIRTIO_MMIO_SHM_LEN_LOW);
	if (region->len == U64_MAX)
		return false;
	region->addr = mvt_read_pair(registers + VIRTIO_MMIO_SHM_BASE_LOW);
	return true;
}

static bool mvt_get_region(struct virtio_device *vdev, struct virtio_shm_region *region, u8 number)
{
	/* The page is ours: minivmm_blk, for one, would otherwise use it too. */
	if (vdev->id.device == VIRTIO_ID_BLOCK && number == MINIVMM_FLAG_REGION)
		return false;
	return mvt_find_region(mvt_device_of(vdev)->registers, number, region);
}

static const char *mvt_bus_name(struct virtio_device *vdev)
{
	return dev_name(vdev->dev.parent);
}

const struct virtio_config_ops mvt_config_ops = {
	.get			= mvt_get_config,
	.set			= mvt_set_config,
	.generation		= mvt_generation,
	.get_status		= mvt_get_status,
	.set_status		= mvt_set_status,
	.reset			= mvt_reset,
	.find_vqs		= mvt_find_queues,
	.del_vqs		= mvt_delete_queues,
	.synchronize_cbs	= mvt_synchronize_callbacks,
	.get_features		= mvt_get_features,
	.finalize_features	= mvt_finalize_features,
	.bus_name		= mvt_bus_name,
	.get_shm_region		= mvt_get_region,
};

/* SPDX-License-Identifier: GPL-2.0 OR MIT */
#ifndef MINIVMM_MMIO_H
#define MINIVMM_MMIO_H

#include <linux/io.h>
#include <linux/version.h>
#include <linux/virtio.h>
#include <linux/virtio_config.h>
#include <linux/virtio_ids.h>
#include <linux/virtio_mmio.h>
#include <linux/virtio_ring.h>

#include "poller.h"

struct mvt_queue {
	struct mvt_device *device;
	struct virtqueue *ring;		/* NULL unless the driver has asked for it */
	const struct vring_avail *available;
	u32 completed_at_start;

	/* Held while the driver's callback runs. It guards "live" and the poller's count. */
	spinlock_t lock;
	bool live;		/* has a callback, which may run */
	struct mvp_poller poller;
} ____cacheline_aligned_in_smp;

struct mvt_device {
	struct virtio_device vdev;
	void __iomem *registers;
	int irq;

	struct minivmm_flag_page *flags;
	struct mvp_tuning tuning;

	unsigned int queue_count;
	struct mvt_queue queues[];
};

#define mvt_device_of(virtio) container_of(virtio, struct mvt_device, vdev)

#define mvt_for_each_queue(queue, device) \
	for ((queue) = (device)->queues; (queue) < (device)->queues + (device)->queue_count; (queue)++)

/* A 64-bit value lies in two registers, the low half first. */
static inline u64 mvt_read_pair(void __iomem *low)
{
	return readl(low) | (u64)readl(low + sizeof(u32)) << 32;
}

static inline void mvt_write_pair(u64 value, void __iomem *low)
{
	writel(lower_32_bits(value), low);
	writel(upper_32_bits(value), low + sizeof(u32));
}

/* platform.c and pci.c */
int mvt_register_platform(void);
void mvt_unregister_platform(void);
int mvt_register_pci(void);
void mvt_unregister_pci(void);

/* device.c */
extern const struct dev_pm_ops mvt_power;
/* Fails with ENODEV for a device that is not for us. Discard the result only if it was never registered. */
struct mvt_device *mvt_create(struct device *parent, void __iomem *registers);
void mvt_discard(struct mvt_device *device);
void mvt_free_from_stock(struct device *dev, const struct resource *window);
void mvt_return_the_rest(struct device_driver *stock);

/* registers.c */
extern const struct virtio_config_ops mvt_config_ops;
bool mvt_find_region(void __iomem *registers, u8 number, struct virtio_shm_region *region);
u64 mvt_offered_features(void __iomem *registers);

/* queues.c */
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 11, 0)
int mvt_find_queues(struct virtio_device *vdev, unsigned int count, struct virtqueue *rings[],
		    vq_callback_t *callbacks[], const char *const names[], const bool *contexts,
		    struct irq_affinity *affinity);
#else
int mvt_find_queues(struct virtio_device *vdev, unsigned int count, struct virtqueue *rings[],
		    struct virtqueue_info wishes[], struct irq_affinity *affinity);
#endif
void mvt_delete_queues(struct virtio_device *vdev);

/* notify.c */
int mvt_start_polling(struct mvt_queue *queue);
void mvt_stop_callbacks(struct mvt_queue *queue);
void mvt_stop_polling(struct mvt_queue *queue);
bool mvt_notify(struct virtqueue *ring);
void mvt_run_callback(struct mvt_queue *queue);

#endif

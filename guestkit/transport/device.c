// SPDX-License-Identifier: GPL-2.0 OR MIT
/* What a device needs on either bus: its flag page, its queues, and its way from the stock transport and back. */

#include <linux/module.h>
#include <linux/slab.h>

#include "minivmm_mmio.h"

#define MMIO_MAGIC		0x74726976	/* "virt" */
#define MMIO_VERSION		2
#define NEEDED_FEATURES		(BIT_ULL(VIRTIO_F_VERSION_1) | BIT_ULL(VIRTIO_RING_F_EVENT_IDX))

static bool disks;
module_param(disks, bool, 0444);
MODULE_PARM_DESC(disks, "Take the disks too. None may be in use");

/* NULL unless the device is one for us, with a page that we know. */
static struct minivmm_flag_page *mvt_map_flag_page(void __iomem *registers)
{
	struct minivmm_flag_page *page;
	struct virtio_shm_region region;
	bool is_disk;

	if (readl(registers + VIRTIO_MMIO_MAGIC_VALUE) != MMIO_MAGIC ||
	    readl(registers + VIRTIO_MMIO_VERSION) != MMIO_VERSION)
		return NULL;
	is_disk = readl(registers + VIRTIO_MMIO_DEVICE_ID) == VIRTIO_ID_BLOCK;
	if ((is_disk && !disks) ||
	    !mvt_find_region(registers, is_disk ? MINIVMM_FLAG_REGION : MINIVMM_FLAG_TRANSPORT_REGION,
			     &region) ||
	    region.len < sizeof(*page) ||
	    (mvt_offered_features(registers) & NEEDED_FEATURES) != NEEDED_FEATURES)
		return NULL;

	page = memremap(region.addr, sizeof(*page), MEMREMAP_WB);
	if (page && (page->header.magic != MINIVMM_FLAG_MAGIC ||
		     page->header.version != MINIVMM_FLAG_VERSION)) {
		memunmap(page);
		return NULL;
	}
	return page;
}

static void mvt_release(struct device *dev)
{
	struct mvt_device *device = mvt_device_of(dev_to_virtio(dev));

	memunmap(device->flags);
	kfree(device);
}

static struct mvt_device *mvt_allocate(struct device *parent, void __iomem *registers,
				       struct minivmm_flag_page *flags)
{
	unsigned int count = min_t(u32, flags->header.queue_count, MINIVMM_FLAG_MAX_QUEUES);
	struct mvt_device *device = kzalloc(struct_size(device, queues, count), GFP_KERNEL);
	struct mvt_queue *queue;

	if (!device)
		return NULL;
	device->registers = registers;
	device->flags = flags;
	device->queue_count = count;
	mvt_for_each_queue(queue, device) {
		spin_lock_init(&queue->lock);
		queue->device = device;
		queue->poller.lines = &flags->queues[queue - device->queues];
		queue->poller.tuning = &device->tuning;
	}
	device->vdev.dev.parent = parent;
	device->vdev.dev.release = mvt_release;
	device->vdev.config = &mvt_config_ops;
	device->vdev.id.device = readl(registers + VIRTIO_MMIO_DEVICE_ID);
	device->vdev.id.vendor = readl(registers + VIRTIO_MMIO_VENDOR_ID);
	return device;
}

struct mvt_device *mvt_create(struct device *parent, void __iomem *registers)
{
	struct minivmm_flag_page *flags = registers ? mvt_map_flag_page(registers) : NULL;
	struct mvt_device *device;

	if (!flags)
		return ERR_PTR(-ENODEV);
	device = mvt_allocate(parent, registers, flags);
	if (!device) {
		memunmap(flags);
		return ERR_PTR(-ENOMEM);
	}
	dev_set_drvdata(parent, device);
	mvp_tune(&device->tuning, &device->vdev, &flags->header);
	return device;
}

void mvt_discard(struct mvt_device *device)
{
	mvt_release(&device->vdev.dev);
}

#ifdef CONFIG_PM_SLEEP
/* The driver deletes its queues and asks for them anew, which stops and starts their pollers. */
static int mvt_suspend(struct device *dev)
{
	struct mvt_device *device = dev_get_drvdata(dev);

	return virtio_device_freeze(&device->vdev);
}

static int mvt_resume(struct device *dev)
{
	struct mvt_device *device = dev_get_drvdata(dev);

	return virtio_device_restore(&device->vdev);
}
#endif

const struct dev_pm_ops mvt_power = { SET_SYSTEM_SLEEP_PM_OPS(mvt_suspend, mvt_resume) };

void mvt_free_from_stock(struct device *dev, const struct resource *window)
{
	void __iomem *registers = ioremap(window->start, resource_size(window));
	struct minivmm_flag_page *flags;

	if (!registers)
		return;
	flags = mvt_map_flag_page(registers);
	iounmap(registers);
	if (flags) {
		memunmap(flags);
		device_release_driver(dev);
	}
}

void mvt_return_the_rest(struct device_driver *stock)
{
	if (stock && driver_attach(stock))
		pr_warn(KBUILD_MODNAME ": %s did not take its devices back\n", stock->name);
}

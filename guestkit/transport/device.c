// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * A virtio-mmio transport that costs no VM exit, under any stock driver.
 * This file takes each device that offers MiniVmm's flag page away from
 * virtio_mmio, and gives it back when the module is unloaded.
 */

#include <linux/dma-mapping.h>
#include <linux/interrupt.h>
#include <linux/mod_devicetable.h>
#include <linux/module.h>
#include <linux/platform_device.h>
#include <linux/slab.h>

#include "minivmm_mmio.h"

#define STOCK_TRANSPORT		"virtio-mmio"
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

static irqreturn_t mvt_interrupt(int irq, void *data)
{
	struct mvt_device *device = data;
	u32 causes = readl(device->registers + VIRTIO_MMIO_INTERRUPT_STATUS);
	struct mvt_queue *queue;

	writel(causes, device->registers + VIRTIO_MMIO_INTERRUPT_ACK);
	if (causes & VIRTIO_MMIO_INT_CONFIG)
		virtio_config_changed(&device->vdev);
	mvt_for_each_queue(queue, device)
		mvt_run_callback(queue);
	/* Polling may have got there first, which does not make the interrupt a stray one. */
	return IRQ_RETVAL(causes);
}

static void mvt_release(struct device *dev)
{
	struct mvt_device *device = mvt_device_of(dev_to_virtio(dev));

	memunmap(device->flags);
	kfree(device);
}

static struct mvt_device *mvt_allocate(struct platform_device *platform, void __iomem *registers,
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
	device->vdev.dev.parent = &platform->dev;
	device->vdev.dev.release = mvt_release;
	device->vdev.config = &mvt_config_ops;
	device->vdev.id.device = readl(registers + VIRTIO_MMIO_DEVICE_ID);
	device->vdev.id.vendor = readl(registers + VIRTIO_MMIO_VENDOR_ID);
	return device;
}

static int mvt_probe(struct platform_device *platform)
{
	struct resource *window = platform_get_resource(platform, IORESOURCE_MEM, 0);
	struct minivmm_flag_page *flags;
	struct mvt_device *device;
	void __iomem *registers;
	int error;

	/* ACPI and the kernel's command line may both describe a device, and then it is taken. */
	if (!window || !devm_request_mem_region(&platform->dev, window->start,
						resource_size(window), KBUILD_MODNAME))
		return -ENODEV;
	registers = devm_ioremap(&platform->dev, window->start, resource_size(window));
	flags = registers ? mvt_map_flag_page(registers) : NULL;
	if (!flags)
		return -ENODEV;
	device = mvt_allocate(platform, registers, flags);
	if (!device) {
		memunmap(flags);
		return -ENOMEM;
	}
	platform_set_drvdata(platform, device);
	mvp_tune(&device->tuning, &device->vdev, &flags->header);

	device->irq = platform_get_irq(platform, 0);
	error = device->irq < 0 ? device->irq :
		dma_set_mask_and_coherent(&platform->dev, DMA_BIT_MASK(64)) ?:
		request_irq(device->irq, mvt_interrupt, IRQF_SHARED, dev_name(&platform->dev), device);
	if (error) {
		mvt_release(&device->vdev.dev);
		return error;
	}
	error = register_virtio_device(&device->vdev);
	if (error) {
		free_irq(device->irq, device);
		put_device(&device->vdev.dev);
	}
	return error;
}

static void mvt_remove(struct platform_device *platform)
{
	struct mvt_device *device = platform_get_drvdata(platform);

	/* The driver may wait for its last requests, so the interrupt must outlast it. */
	get_device(&device->vdev.dev);
	unregister_virtio_device(&device->vdev);
	free_irq(device->irq, device);
	put_device(&device->vdev.dev);
}

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 11, 0)
static int mvt_remove_with_result(struct platform_device *platform)
{
	mvt_remove(platform);
	return 0;
}
#define mvt_remove mvt_remove_with_result
#endif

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

static const struct dev_pm_ops mvt_power = { SET_SYSTEM_SLEEP_PM_OPS(mvt_suspend, mvt_resume) };

/* There is no MODULE_DEVICE_TABLE: whoever loads this chooses it over virtio_mmio. */
static const struct acpi_device_id mvt_acpi_ids[] = { { "LNRO0005" }, { } };
static const struct platform_device_id mvt_command_line_ids[] = { { STOCK_TRANSPORT }, { } };

static struct platform_driver mvt_driver = {
	.driver.name			= KBUILD_MODNAME,
	.driver.acpi_match_table	= mvt_acpi_ids,
	.driver.pm			= &mvt_power,
	.id_table			= mvt_command_line_ids,
	.probe				= mvt_probe,
	.remove				= mvt_remove,
};

static int mvt_free_from_stock(struct device *dev, void *stock)
{
	struct resource *window = platform_get_resource(to_platform_device(dev), IORESOURCE_MEM, 0);
	struct minivmm_flag_page *flags;
	void __iomem *registers;

	if (dev->driver != stock || !window)
		return 0;
	registers = ioremap(window->start, resource_size(window));
	if (!registers)
		return 0;
	flags = mvt_map_flag_page(registers);
	iounmap(registers);
	if (flags) {
		memunmap(flags);
		device_release_driver(dev);
	}
	return 0;
}

static struct device_driver *mvt_find_stock(void)
{
	return driver_find(STOCK_TRANSPORT, &platform_bus_type);
}

static void mvt_return_the_rest(void)
{
	struct device_driver *stock = mvt_find_stock();

	if (stock && driver_attach(stock))
		pr_warn(KBUILD_MODNAME ": virtio_mmio did not take its devices back\n");
}

static int __init mvt_init(void)
{
	struct device_driver *stock = mvt_find_stock();
	int error;

	/* There a callback may sleep, and a lock does not keep interrupts off. */
	if (IS_ENABLED(CONFIG_PREEMPT_RT))
		return -EOPNOTSUPP;
	if (stock)
		bus_for_each_dev(&platform_bus_type, NULL, stock, mvt_free_from_stock);
	error = platform_driver_register(&mvt_driver);
	mvt_return_the_rest();
	return error;
}
module_init(mvt_init);

static void __exit mvt_exit(void)
{
	platform_driver_unregister(&mvt_driver);
	mvt_return_the_rest();
}
module_exit(mvt_exit);

MODULE_DESCRIPTION("Exitless virtio-mmio transport for MiniVmm");
MODULE_LICENSE("Dual MIT/GPL");

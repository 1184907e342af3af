// SPDX-License-Identifier: GPL-2.0 OR MIT
/* Drives the devices that ACPI or the kernel's command line describes, in place of virtio_mmio. */

#include <linux/dma-mapping.h>
#include <linux/interrupt.h>
#include <linux/mod_devicetable.h>
#include <linux/module.h>
#include <linux/platform_device.h>

#include "minivmm_mmio.h"

#define STOCK_TRANSPORT		"virtio-mmio"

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

static int mvt_probe(struct platform_device *platform)
{
	struct resource *window = platform_get_resource(platform, IORESOURCE_MEM, 0);
	struct mvt_device *device;
	int error;

	/* ACPI and the kernel's command line may both describe a device, and then it is taken. */
	if (!window || !devm_request_mem_region(&platform->dev, window->start,
						resource_size(window), KBUILD_MODNAME))
		return -ENODEV;
	device = mvt_create(&platform->dev, devm_ioremap(&platform->dev, window->start, resource_size(window)));
	if (IS_ERR(device))
		return PTR_ERR(device);

	device->irq = platform_get_irq(platform, 0);
	error = device->irq < 0 ? device->irq :
		dma_set_mask_and_coherent(&platform->dev, DMA_BIT_MASK(64)) ?:
		request_irq(device->irq, mvt_interrupt, IRQF_SHARED, dev_name(&platform->dev), device);
	if (error) {
		mvt_discard(device);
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

static int mvt_take(struct device *dev, void *stock)
{
	struct resource *window = platform_get_resource(to_platform_device(dev), IORESOURCE_MEM, 0);

	if (dev->driver == stock && window)
		mvt_free_from_stock(dev, window);
	return 0;
}

int mvt_register_platform(void)
{
	struct device_driver *stock = driver_find(STOCK_TRANSPORT, &platform_bus_type);
	int error;

	if (stock)
		bus_for_each_dev(&platform_bus_type, NULL, stock, mvt_take);
	error = platform_driver_register(&mvt_driver);
	mvt_return_the_rest(stock);
	return error;
}

void mvt_unregister_platform(void)
{
	platform_driver_unregister(&mvt_driver);
	mvt_return_the_rest(driver_find(STOCK_TRANSPORT, &platform_bus_type));
}

// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * Drives MiniVmm's PCI functions, in place of virtio_pci. Each has its device's
 * virtio-mmio registers in a BAR of their own, so only the interrupts differ.
 */

#include <linux/dma-mapping.h>
#include <linux/interrupt.h>
#include <linux/module.h>
#include <linux/pci.h>
#include <linux/virtio_pci.h>

#include "minivmm_mmio.h"

#define STOCK_TRANSPORT		"virtio-pci"

/* See PciLayout.cs. */
#define SUBSYSTEM_ID		0x4d56
#define COMMON_BAR		0
#define MMIO_BAR		3

enum { CHANGE_VECTOR, QUEUES_VECTOR, VECTOR_COUNT };

/* There is no MODULE_DEVICE_TABLE: whoever loads this chooses it over virtio_pci. */
static const struct pci_device_id mvt_pci_ids[] = {
	{ PCI_DEVICE_SUB(PCI_VENDOR_ID_REDHAT_QUMRANET, PCI_ANY_ID, PCI_VENDOR_ID_REDHAT_QUMRANET, SUBSYSTEM_ID) },
	{ }
};

static irqreturn_t mvt_config_interrupt(int irq, void *data)
{
	struct mvt_device *device = data;

	virtio_config_changed(&device->vdev);
	return IRQ_HANDLED;
}

/* The vector says why, so there is no status to read. */
static irqreturn_t mvt_queues_interrupt(int irq, void *data)
{
	struct mvt_device *device = data;
	struct mvt_queue *queue;

	mvt_for_each_queue(queue, device)
		mvt_run_callback(queue);
	return IRQ_HANDLED;
}

/* A reset by the virtio-mmio registers leaves these as they are. */
static int mvt_assign_vectors(struct pci_dev *function, struct mvt_device *device)
{
	void __iomem *common = pci_ioremap_bar(function, COMMON_BAR);
	unsigned int index;

	if (!common)
		return -ENOMEM;
	writew(CHANGE_VECTOR, common + VIRTIO_PCI_COMMON_MSIX);
	for (index = 0; index < device->queue_count; index++) {
		writew(index, common + VIRTIO_PCI_COMMON_Q_SELECT);
		writew(QUEUES_VECTOR, common + VIRTIO_PCI_COMMON_Q_MSIX);
	}
	iounmap(common);
	return 0;
}

static int mvt_connect_interrupts(struct pci_dev *function, struct mvt_device *device)
{
	int error = pci_alloc_irq_vectors(function, VECTOR_COUNT, VECTOR_COUNT, PCI_IRQ_MSIX);

	if (error < 0)
		return error;
	device->irq = pci_irq_vector(function, QUEUES_VECTOR);
	error = mvt_assign_vectors(function, device) ?:
		request_irq(device->irq, mvt_queues_interrupt, 0, pci_name(function), device);
	if (error)
		goto free_vectors;
	error = request_irq(pci_irq_vector(function, CHANGE_VECTOR), mvt_config_interrupt, 0,
			    pci_name(function), device);
	if (!error)
		return 0;
	free_irq(device->irq, device);
free_vectors:
	pci_free_irq_vectors(function);
	return error;
}

static void mvt_disconnect_interrupts(struct pci_dev *function, struct mvt_device *device)
{
	free_irq(pci_irq_vector(function, CHANGE_VECTOR), device);
	free_irq(device->irq, device);
	pci_free_irq_vectors(function);
}

static int mvt_start_function(struct pci_dev *function)
{
	const struct resource *window = &function->resource[MMIO_BAR];
	struct mvt_device *device;
	int error;

	device = mvt_create(&function->dev, devm_ioremap(&function->dev, window->start, resource_size(window)));
	if (IS_ERR(device))
		return PTR_ERR(device);
	pci_set_master(function);
	error = dma_set_mask_and_coherent(&function->dev, DMA_BIT_MASK(64)) ?:
		mvt_connect_interrupts(function, device);
	if (error) {
		mvt_discard(device);
		return error;
	}
	error = register_virtio_device(&device->vdev);
	if (error) {
		mvt_disconnect_interrupts(function, device);
		put_device(&device->vdev.dev);
	}
	return error;
}

static int mvt_pci_probe(struct pci_dev *function, const struct pci_device_id *id)
{
	int error = pci_resource_len(function, MMIO_BAR) ? pci_enable_device(function) : -ENODEV;

	if (error)
		return error;
	error = mvt_start_function(function);
	if (error)
		pci_disable_device(function);
	return error;
}

static void mvt_pci_remove(struct pci_dev *function)
{
	struct mvt_device *device = pci_get_drvdata(function);

	/* The driver may wait for its last requests, so the interrupts must outlast it. */
	get_device(&device->vdev.dev);
	unregister_virtio_device(&device->vdev);
	mvt_disconnect_interrupts(function, device);
	put_device(&device->vdev.dev);
	pci_disable_device(function);
}

static struct pci_driver mvt_pci_driver = {
	.name		= KBUILD_MODNAME,
	.id_table	= mvt_pci_ids,
	.probe		= mvt_pci_probe,
	.remove		= mvt_pci_remove,
	.driver.pm	= &mvt_power,
};

static int mvt_take_function(struct device *dev, void *stock)
{
	struct pci_dev *function = to_pci_dev(dev);

	if (dev->driver == stock && pci_match_id(mvt_pci_ids, function) && pci_resource_len(function, MMIO_BAR))
		mvt_free_from_stock(dev, &function->resource[MMIO_BAR]);
	return 0;
}

int mvt_register_pci(void)
{
	struct device_driver *stock = driver_find(STOCK_TRANSPORT, &pci_bus_type);
	int error;

	if (stock)
		bus_for_each_dev(&pci_bus_type, NULL, stock, mvt_take_function);
	error = pci_register_driver(&mvt_pci_driver);
	mvt_return_the_rest(stock);
	return error;
}

void mvt_unregister_pci(void)
{
	pci_unregister_driver(&mvt_pci_driver);
	mvt_return_the_rest(driver_find(STOCK_TRANSPORT, &pci_bus_type));
}

// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * A virtio transport that costs no VM exit, under any stock driver. Loading it
 * takes each device that offers MiniVmm's flag page away from virtio_mmio or
 * virtio_pci, and unloading it gives them back.
 */

#include <linux/module.h>

#include "minivmm_mmio.h"

static int __init mvt_init(void)
{
	int error;

	/* There a callback may sleep, and a lock does not keep interrupts off. */
	if (IS_ENABLED(CONFIG_PREEMPT_RT))
		return -EOPNOTSUPP;
	error = mvt_register_platform();
	if (error || !IS_ENABLED(CONFIG_PCI_MSI))
		return error;
	error = mvt_register_pci();
	if (error)
		mvt_unregister_platform();
	return error;
}
module_init(mvt_init);

static void __exit mvt_exit(void)
{
	if (IS_ENABLED(CONFIG_PCI_MSI))
		mvt_unregister_pci();
	mvt_unregister_platform();
}
module_exit(mvt_exit);

MODULE_DESCRIPTION("Exitless virtio transport for MiniVmm");
MODULE_LICENSE("Dual MIT/GPL");

/* SPDX-License-Identifier: MIT */
/* How a saved guest finds its devices, on a machine that has them on PCI. */
#ifndef PCI_H
#define PCI_H

#include <stdbool.h>

/* Whether Linux has found the bus, whose devices the host may still hide. */
bool has_pci_bus(void);

/* Has the host show the devices, and gives each its driver. The host saves the guest first, if asked to. */
void ask_for_pci_devices(bool to_be_saved);

#endif

/* SPDX-License-Identifier: MIT */
/* Leaves the initramfs for another root file system. */
#ifndef SWITCH_ROOT_H
#define SWITCH_ROOT_H

#define NEW_ROOT "/mnt"

/* Makes NEW_ROOT the root. The initramfs stays at KIT. */
void switch_root(void);

/* Switches to a copy of the initramfs, which df, pivot_root and sandboxes do not take for a mount. */
void enter_ram_root(void);

#endif

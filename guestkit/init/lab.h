/* SPDX-License-Identifier: MIT */
#ifndef LAB_H
#define LAB_H

/* Turns an emulated machine into the lab: a working /dev/kvm, and the host's files as its root. */
void enter_lab(void);

#endif

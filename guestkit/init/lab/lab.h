/* SPDX-License-Identifier: MIT */
#ifndef LAB_H
#define LAB_H

#include "minivmm_channel.h"

/* Gives an emulated machine a working /dev/kvm. It sees nothing of its caller's, so it can be saved. */
void enter_lab(void);

/* Takes the caller's time and devices, and makes the host's files the root. */
void open_lab(const struct lab_opening *opening);

#endif

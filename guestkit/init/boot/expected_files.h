/* SPDX-License-Identifier: MIT */
/* Gives any root what programs expect of a booted Linux. */
#ifndef EXPECTED_FILES_H
#define EXPECTED_FILES_H

#define HOST_NAME "minivmm"

/* Ends the PATH of a root that may have no modprobe of its own. */
#define SPARE_TOOLS "/dev/.kit/spare"

/* A writable /tmp, the names of this machine in /etc/hosts, and the kernel's modules. */
void provide_expected_files(void);

/* Gives the guest another name than HOST_NAME, and lists it in /etc/hosts. */
void name_host(const char *name);

#endif

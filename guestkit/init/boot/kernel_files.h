/* SPDX-License-Identifier: MIT */
/* The file systems that the kernel itself fills, as a distribution sets them up. */
#ifndef KERNEL_FILES_H
#define KERNEL_FILES_H

/* Those that init needs, and the lab. */
void mount_basic_file_systems(void);

/* The rest, where the kernel has them built in. Mounting one must not load a module. */
void mount_other_file_systems(void);

/* Gives each new cgroup every controller that the kernel has. */
void enable_cgroup_controllers(void);

void set_device_modes(void);

#endif

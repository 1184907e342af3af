// SPDX-License-Identifier: MIT
#include "kernel_files.h"

#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "power.h"
#include "system.h"

/* As in the kit's /etc/group, and in most distributions'. */
enum { GROUP_TTY = 5, GROUP_DISK = 6 };

void mount_basic_file_systems(void)
{
	if (!mount_at("/dev", "devtmpfs", NULL) || !mount_at("/proc", "proc", NULL) ||
	    !mount_at("/sys", "sysfs", NULL))
		fail("cannot mount /dev, /proc and /sys. Build the kernel with CONFIG_DEVTMPFS, CONFIG_PROC_FS and CONFIG_SYSFS.");

	/* A small kernel may lack any of these. */
	mount_at("/dev/pts", "devpts", "ptmxmode=666,gid=5,mode=620");
	mount_at("/dev/shm", "tmpfs", "size=90%");
	mount_at("/sys/kernel/debug", "debugfs", NULL);
	mount_at("/sys/fs/cgroup", "cgroup2", NULL);

	(void)!symlink("/proc/self/fd", "/dev/fd");
	(void)!symlink("fd/0", "/dev/stdin");
	(void)!symlink("fd/1", "/dev/stdout");
	(void)!symlink("fd/2", "/dev/stderr");
}

void mount_other_file_systems(void)
{
	static const struct {
		const char *type, *folder, *options;
	} usual[] = {
		{ "tracefs", "/sys/kernel/tracing", NULL },
		{ "securityfs", "/sys/kernel/security", NULL },
		{ "configfs", "/sys/kernel/config", NULL },
		{ "bpf", "/sys/fs/bpf", "mode=700" },
		{ "pstore", "/sys/fs/pstore", NULL },
		{ "fusectl", "/sys/fs/fuse/connections", NULL },
		{ "binfmt_misc", "/proc/sys/fs/binfmt_misc", NULL },
		{ "mqueue", "/dev/mqueue", NULL },
		{ "hugetlbfs", "/dev/hugepages", NULL },
	};
	FILE *known = fopen("/proc/filesystems", "re");
	char type[64];

	if (!known)
		return;
	while (fscanf(known, "%63s", type) == 1)
		for (size_t i = 0; i < sizeof(usual) / sizeof(*usual); i++)
			if (strcmp(type, usual[i].type) == 0)
				mount_at(usual[i].folder, type, usual[i].options);
	fclose(known);
}

void enable_cgroup_controllers(void)
{
	FILE *known = fopen("/sys/fs/cgroup/cgroup.controllers", "re");
	char name[64];

	if (!known)
		return;
	/* One at a time, since a list is refused as a whole. */
	while (fscanf(known, "%63s", name) == 1)
		write_file("/sys/fs/cgroup/cgroup.subtree_control", path_of("+%s", name));
	fclose(known);
}

static bool give_to_disk_group(const char *path)
{
	if (chown(path, 0, GROUP_DISK) == 0)
		chmod(path, 0660);
	return false;
}

/* The kernel itself opens /dev/null, /dev/urandom and their like to everyone. */
void set_device_modes(void)
{
	chmod("/dev/fuse", 0666);
	chmod("/dev/net/tun", 0666);
	chmod("/dev/vsock", 0666);
	(void)!chown("/dev/tty", 0, GROUP_TTY);
	(void)!chown("/dev/ptmx", 0, GROUP_TTY);
	give_to_disk_group("/dev/loop-control");
	give_to_disk_group("/dev/btrfs-control");
	find_entry("/dev", "vd*", give_to_disk_group);
}

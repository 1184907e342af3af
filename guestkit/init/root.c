// SPDX-License-Identifier: MIT
#include "root.h"

#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "power.h"
#include "spawn.h"
#include "system.h"

#define KIT "/dev/.kit"

static void move_to_new_root(const char *folder)
{
	char target[PATH_MAX];

	snprintf(target, sizeof(target), NEW_ROOT "%s", folder);
	mkdir(target, 0755);
	if (mount(folder, target, NULL, MS_MOVE, NULL) < 0)
		fail("the root disk has no %s folder and cannot be given one. Add it to the image, or use 'snapshot' in place of 'readonly'.",
		     folder);
}

void switch_root(void)
{
	if (!bind_at(KIT, "/") || !bind_at(KIT "/proc", "/proc"))
		fail("cannot keep the initramfs at " KIT ": %m");
	write_file("/proc/sys/kernel/modprobe", KIT "/sbin/kit-modprobe");
	move_to_new_root("/dev");
	move_to_new_root("/proc");
	move_to_new_root("/sys");
	if (chdir(NEW_ROOT) < 0 || mount(".", "/", NULL, MS_MOVE, NULL) < 0 || chroot(".") < 0)
		fail("cannot switch to the new root: %m");
	kit_busybox = KIT "/bin/busybox";
}

static bool mount_root(const char *device)
{
	const char *type = boot_option("rootfstype") ?: "auto";
	char options[256];

	snprintf(options, sizeof(options), "%s,%s", boot_option("ro") ? "ro" : "rw",
		 boot_option("rootflags") ?: "");
	return run_tool("mount", "-t", type, "-o", options, device, NEW_ROOT);
}

static bool mount_system_partition(const char *device)
{
	if (!mount_root(device))
		return false;
	if (access(NEW_ROOT "/etc", F_OK) == 0)
		return true;
	umount(NEW_ROOT);
	return false;
}

void enter_root_disk(const char *disk)
{
	char partitions[NAME_MAX];

	snprintf(partitions, sizeof(partitions), "%s[0-9]*", basename(disk));
	if (!find_entry("/dev", partitions, mount_system_partition) && !mount_root(disk))
		fail("the root disk %s holds no file system that this kernel can mount. Check the image, or leave out 'root'.",
		     disk);
	switch_root();
	mount_at("/run", "tmpfs", "mode=755");
	if (access("/tmp", W_OK) < 0)
		mount_at("/tmp", "tmpfs", NULL);
}

// SPDX-License-Identifier: MIT
#include "root_disk.h"

#include <linux/magic.h>
#include <mntent.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "disk_name.h"
#include "power.h"
#include "switch_root.h"
#include "system.h"

#define SUBVOLUME_INODE 256

/* What each partition held, for the message if none will do. */
static char seen[640];
static char subvolume[NAME_MAX + 1];

static bool mount_root(const char *device, const char *more_options)
{
	const char *options = path_of("%s,%s,%s", boot_option("ro") ? "ro" : "rw", more_options,
				      boot_option("rootflags") ?: "");

	return run_tool("mount", "-t", boot_option("rootfstype") ?: "auto", "-o", options, device,
			NEW_ROOT);
}

static bool holds_system(const char *folder)
{
	return access(path_of("%s/etc", folder), F_OK) == 0;
}

static bool choose_subvolume(const char *folder)
{
	struct stat status;

	if (lstat(folder, &status) < 0 || status.st_ino != SUBVOLUME_INODE || !holds_system(folder))
		return false;
	snprintf(subvolume, sizeof(subvolume), "%s", basename(folder));
	return true;
}

/* Distributions install into "@", "@rootfs" or "root", and leave the top level as the default. */
static bool has_system_subvolume(void)
{
	struct statfs mounted;

	return statfs(NEW_ROOT, &mounted) == 0 && mounted.f_type == BTRFS_SUPER_MAGIC &&
	       !strstr(boot_option("rootflags") ?: "", "subvol") &&
	       (choose_subvolume(NEW_ROOT "/@") || choose_subvolume(NEW_ROOT "/@rootfs") ||
		choose_subvolume(NEW_ROOT "/root") || find_entry(NEW_ROOT, "*", choose_subvolume));
}

static bool mount_device(const char *device)
{
	if (!mount_root(device, ""))
		return false;
	if (holds_system(NEW_ROOT) || !has_system_subvolume())
		return true;
	umount(NEW_ROOT);
	return mount_root(device, path_of("subvol=%s", subvolume));
}

static void note_contents(const char *device)
{
	FILE *mounts = setmntent("/proc/mounts", "re");
	size_t length = strlen(seen);

	snprintf(seen + length, sizeof(seen) - length, "%s: nothing mountable; ", device);
	if (!mounts)
		return;
	for (struct mntent *entry; (entry = getmntent(mounts));)
		if (strcmp(entry->mnt_dir, NEW_ROOT) == 0)
			snprintf(seen + length, sizeof(seen) - length, "%s: %s with no /etc; ", device,
				 entry->mnt_type);
	endmntent(mounts);
}

static bool mount_system_partition(const char *device)
{
	if (mount_device(device) && holds_system(NEW_ROOT))
		return true;
	note_contents(device);
	umount(NEW_ROOT);
	return false;
}

static _Noreturn void refuse(const char *disk)
{
	if (!seen[0])
		fail("the root disk %s holds no file system that this kernel can mount. Check the image, or leave out 'root'.",
		     disk);
	seen[strlen(seen) - strlen("; ")] = '\0';
	fail("no partition of the root disk holds a system (%s). Name one with --append root=DEVICE, and a subvolume with rootflags=subvol=NAME.",
	     seen);
}

void enter_root_disk(const char *name)
{
	const char *disk = find_disk(name);

	if (!disk)
		fail("root=%s matches no device. The guest has %s. Name one of them, or mark a --disk as 'root'.",
		     name, list_disks());

	/* Or else vda10 would pass for a partition of vda1. */
	bool is_partition = access(path_of("/sys/class/block/%s/partition", basename(disk)), F_OK) == 0;

	if ((is_partition || !find_entry("/dev", path_of("%s[0-9]*", basename(disk)), mount_system_partition)) &&
	    !mount_device(disk))
		refuse(disk);
	switch_root();
	mount_at("/run", "tmpfs", "mode=755");
}

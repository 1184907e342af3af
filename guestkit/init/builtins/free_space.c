// SPDX-License-Identifier: MIT
#include "free_space.h"

#include <ftw.h>
#include <libgen.h>
#include <linux/magic.h>
#include <mntent.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "system.h"

#define OPEN_FOLDERS 64

static uint64_t room, enough;

/* Of the path itself, or of the nearest folder above it that exists. */
static struct statfs file_system_of(const char *path)
{
	struct statfs found = { 0 };

	for (char *above = path_of("%s", path); statfs(above, &found) < 0 && strlen(above) > 1;)
		above = dirname(above);
	return found;
}

static void count_free_space(const char *path)
{
	struct statfs found = file_system_of(path);

	/* These have no limit, compress, or lie on a host that might. */
	if (!found.f_blocks || found.f_type == BTRFS_SUPER_MAGIC || found.f_type == FUSE_SUPER_MAGIC)
		room += enough;
	else
		room += found.f_bfree * found.f_frsize;
}

static void count_disks_and_shares_beneath(const char *path)
{
	const char *prefix = strcmp(path, "/") ? path_of("%s/", path) : path;
	FILE *mounts = setmntent("/proc/mounts", "re");

	for (struct mntent *entry; mounts && (entry = getmntent(mounts));)
		if (!strncmp(entry->mnt_dir, prefix, strlen(prefix)) && strcmp(entry->mnt_dir, path) &&
		    (entry->mnt_fsname[0] == '/' || !strcmp(entry->mnt_type, "virtiofs")))
			count_free_space(entry->mnt_dir);
}

static int count_replaceable(const char *path, const struct stat *status, int found, struct FTW *place)
{
	(void)path, (void)place;
	if (found == FTW_F)
		room += status->st_blocks * S_BLKSIZE;
	return room >= enough;
}

uint64_t room_at(const char *path, uint64_t wanted)
{
	room = 0;
	enough = wanted;
	count_free_space(path);
	if (room < enough)
		count_disks_and_shares_beneath(path);
	if (room < enough)
		nftw(path, count_replaceable, OPEN_FOLDERS, FTW_PHYS | FTW_MOUNT);
	return room;
}

/* An overlay gives the size of its upper layer. */
static bool is_on_scratch_disk(const char *path)
{
	struct statfs root = file_system_of("/"), found = file_system_of(path);

	return access(SCRATCH_DISK, F_OK) == 0 && found.f_blocks == root.f_blocks;
}

const char *remedy_for_no_room(const char *path)
{
	long type = file_system_of(path).f_type;

	if (is_on_scratch_disk(path))
		return "Files there lie in the host's TMPDIR, or /var/tmp. Make room there, or use --share in place of a copy.";
	if (type == TMPFS_MAGIC || type == OVERLAYFS_SUPER_MAGIC)
		return "Files there can take half of the guest's RAM. Raise --memory, or use --share in place of a copy.";
	return "Make room on that disk, or use --share in place of a copy.";
}

// SPDX-License-Identifier: MIT
#include "disk_files.h"

#include <fcntl.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/stat.h>

#include "system.h"

#define MAX_MOUNTS 1024

/* The inode and its generation. btrfs has its subvolume here, and a generation after it that log replay may change. */
#define LASTING_HANDLE_BYTES 16

static struct mount mounts[MAX_MOUNTS + 1];
static char device[PATH_MAX];

static bool is_the_disk(const char *path)
{
	size_t length = strlen(device);

	return strncmp(path, device, length) == 0 && !path[length + strspn(path + length, "0123456789")];
}

static bool has_lasting_inodes(const char *type)
{
	return strstr(" ext2 ext3 ext4 xfs btrfs f2fs ", path_of(" %s ", type));
}

const struct mount *read_mounts(const char *disk)
{
	FILE *table = setmntent("/proc/mounts", "re");
	int count = 0;

	format_path(device, "/dev/%s", disk);
	for (struct mount *old = mounts; old->folder; old++) {
		free(old->source);
		free(old->folder);
		free(old->type);
	}
	for (struct mntent *entry; table && count < MAX_MOUNTS && (entry = getmntent(table));)
		mounts[count++] = (struct mount){
			.source = strdup(entry->mnt_fsname),
			.folder = strdup(entry->mnt_dir),
			.type = strdup(entry->mnt_type),
			.is_on_disk = is_the_disk(entry->mnt_fsname) && has_lasting_inodes(entry->mnt_type),
		};
	mounts[count].folder = NULL;
	if (table)
		endmntent(table);
	return mounts;
}

bool is_on_disk(const char *path)
{
	bool found = is_the_disk(path);

	/* A later mount covers an earlier one. */
	for (const struct mount *each = mounts; each->folder && !is_the_disk(path); each++)
		if (is_within(path, each->folder))
			found = each->is_on_disk;
	return found;
}

uint64_t identify(const char *path, bool follow)
{
	_Alignas(struct file_handle) char room[sizeof(struct file_handle) + MAX_HANDLE_SZ];
	struct file_handle *handle = (void *)room;
	struct stat status;
	int mount_id;

	if (fstatat(AT_FDCWD, path, &status, follow ? 0 : AT_SYMLINK_NOFOLLOW) < 0)
		return 0;
	if (S_ISBLK(status.st_mode))
		return status.st_rdev;
	handle->handle_bytes = MAX_HANDLE_SZ;
	if (name_to_handle_at(AT_FDCWD, path, handle, &mount_id, follow ? AT_SYMLINK_FOLLOW : 0) < 0)
		return status.st_ino;
	return hash_more(HASH_START, handle->f_handle, MIN(handle->handle_bytes, LASTING_HANDLE_BYTES));
}

/* FNV-1a */
uint64_t hash_more(uint64_t hash, const void *bytes, size_t length)
{
	for (const unsigned char *next = bytes; length > 0; length--)
		hash = (hash ^ *next++) * 0x100000001b3;
	return hash;
}

// SPDX-License-Identifier: MIT
#include "early_commit.h"

#include <fcntl.h>
#include <linux/btrfs.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "disk_files.h"

/* A file that loses its slot to another misses a commit, which only leaves a state out. */
#define SLOTS 4096

static struct unsynced {
	uint64_t file;
	bool has_new_name_or_size, has_data;
} files[SLOTS];

static void commit(const struct mount *mount)
{
	int root = open(mount->folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	struct stat status;
	uint64_t transaction;

	if (strcmp(mount->type, "btrfs") == 0) {
		if (ioctl(root, BTRFS_IOC_START_SYNC, &transaction) == 0)
			ioctl(root, BTRFS_IOC_WAIT_SYNC, &transaction);
	} else if (fstat(root, &status) == 0) {
		/* A journal is committed in order, so syncing its newest change takes all the others along. */
		futimens(root, (struct timespec[]){ status.st_atim, status.st_mtim });
		fsync(root);
	}
	close(root);
}

void commit_names(const char *disk)
{
	for (const struct mount *each = read_mounts(disk); each->folder; each++)
		if (each->is_on_disk)
			commit(each);
	for (int slot = 0; slot < SLOTS; slot++)
		files[slot].has_new_name_or_size = false;
}

static struct unsynced *slot_of(uint64_t file)
{
	struct unsynced *slot = &files[file % SLOTS];

	if (slot->file != file)
		*slot = (struct unsynced){ .file = file };
	return slot;
}

void note_for_commit(const struct file_call *call)
{
	switch (call->kind) {
	case CALL_CREATE:
	case CALL_LINK:
	case CALL_RENAME:
	case CALL_TRUNCATE:
		slot_of(call->file)->has_new_name_or_size = true;
		break;
	case CALL_WRITE:
	case CALL_OPAQUE:
		slot_of(call->file)->has_data = true;
		break;
	case CALL_SYNC_FILE:
		*slot_of(call->file) = (struct unsynced){ 0 };
		break;
	case CALL_SYNC_ALL:
		memset(files, 0, sizeof(files));
		break;
	}
}

bool would_hide_commit(const struct file_call *sync)
{
	if (sync->kind != CALL_SYNC_FILE && sync->kind != CALL_SYNC_ALL)
		return false;
	for (const struct unsynced *each = files; each < files + SLOTS; each++)
		if (each->has_new_name_or_size && each->has_data && (sync->kind == CALL_SYNC_ALL || each->file == sync->file))
			return true;
	return false;
}

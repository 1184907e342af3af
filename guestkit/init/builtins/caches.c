// SPDX-License-Identifier: MIT
#include "caches.h"

#include <fcntl.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "system.h"

/* An overlay's names hold those of its lower layer, so these go only in a later round. */
#define FORGET_ROUNDS 2

static void sync_with(int (*call)(int file), const char *path)
{
	int file = open(path, O_RDONLY | O_NONBLOCK);

	call(file);
	close(file);
}

static bool sync_disk(const char *path)
{
	sync_with(fsync, path);
	return false;
}

int sync_disks(char **arguments)
{
	FILE *mounts = setmntent("/proc/mounts", "re");

	(void)arguments;
	for (const struct mntent *entry; mounts && (entry = getmntent(mounts));)
		if (is_within(entry->mnt_fsname, "/dev"))
			sync_with(syncfs, entry->mnt_dir);
	find_entry("/dev", "vd*", sync_disk);
	return EXIT_SUCCESS;
}

int forget_files(char **arguments)
{
	(void)arguments;
	for (int round = 0; round < FORGET_ROUNDS; round++)
		if (!write_file("/proc/sys/vm/drop_caches", "3"))
			return EXIT_FAILURE;
	return EXIT_SUCCESS;
}

// SPDX-License-Identifier: MIT
#include "record_mark.h"

#include <fcntl.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "early_commit.h"
#include "system.h"

int open_marks(const char *disk)
{
	return open(path_of("/sys/block/%s/serial", disk), O_RDONLY | O_CLOEXEC);
}

int32_t read_mark(int marks)
{
	char serial[32] = "";

	return pread(marks, serial, sizeof(serial) - 1, 0) > 0 ? atoi(serial) : NO_MARK;
}

static void apply_to(const char *path, int (*write_out)(int))
{
	int file = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);

	write_out(file);
	close(file);
}

static bool sync_device(const char *path)
{
	apply_to(path, fsync);
	return false;
}

/* Not sync(), which would wait for the host's whole file system behind each share. */
static void sync_mounts(void)
{
	FILE *mounts = setmntent("/proc/mounts", "re");

	if (!mounts)
		return;
	for (struct mntent *entry; (entry = getmntent(mounts));)
		if (strcmp(entry->mnt_type, "virtiofs"))
			apply_to(entry->mnt_dir, syncfs);
	endmntent(mounts);
}

int settle(char **arguments)
{
	if (arguments[1])
		commit_names(arguments[0]);
	/* Twice, since one file system may lie in a file of another. */
	sync_mounts();
	sync_mounts();
	find_entry("/dev", path_of("%s*", arguments[0]), sync_device);
	return dprintf(STDOUT_FILENO, "%d", read_mark(open_marks(arguments[0]))) < 0;
}

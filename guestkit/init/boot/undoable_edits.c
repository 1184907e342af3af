// SPDX-License-Identifier: MIT
#include "undoable_edits.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "system.h"

struct addition {
	struct addition *earlier;
	struct stat before, after; /* a mode of 0 says that there was nothing */
	char path[];
};

static struct addition *latest;

static void remember(const char *path, const struct stat *before)
{
	struct addition *addition = calloc(1, sizeof(*addition) + strlen(path) + 1);

	if (!addition)
		return;
	*addition = (struct addition){ .earlier = latest, .before = *before };
	stat(strcpy(addition->path, path), &addition->after);
	latest = addition;
}

bool add_folder(const char *path)
{
	if (access(path, F_OK) == 0)
		return true;
	if (errno != ENOENT || !add_folder(dirname(path_of("%s", path))) || mkdir(path, 0755) < 0)
		return false;
	remember(path, &(struct stat){ 0 });
	return true;
}

bool add_text(const char *path, const char *text)
{
	struct stat before = { 0 };
	char real[PATH_MAX];

	stat(path, &before);

	int file = open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0644);

	if (file < 0)
		return false;

	bool written = write(file, text, strlen(text)) >= 0;

	close(file);
	if (realpath(path, real))
		remember(real, &before);
	return written;
}

static bool is_unchanged(const struct addition *addition)
{
	struct stat now;

	return stat(addition->path, &now) == 0 && now.st_ino == addition->after.st_ino &&
	       now.st_size == addition->after.st_size &&
	       memcmp(&now.st_mtim, &addition->after.st_mtim, sizeof(now.st_mtim)) == 0;
}

void remove_additions(void)
{
	for (const struct addition *addition = latest; addition; addition = addition->earlier) {
		const struct stat *before = &addition->before;

		if (S_ISDIR(addition->after.st_mode)) {
			umount2(addition->path, MNT_DETACH);
			rmdir(addition->path);
		} else if (!is_unchanged(addition)) {
			continue;
		} else if (!before->st_mode) {
			unlink(addition->path);
		} else if (truncate(addition->path, before->st_size) == 0) {
			utimensat(AT_FDCWD, addition->path,
				  (struct timespec[]){ before->st_atim, before->st_mtim }, 0);
		}
	}
}

// SPDX-License-Identifier: MIT
#include "mount_point.h"

#include <errno.h>
#include <libgen.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "system.h"

bool pivot_to_stage(void)
{
	return chdir(STAGE) == 0 && syscall(SYS_pivot_root, ".", ".") == 0 &&
	       umount2(".", MNT_DETACH) == 0 && chdir("/") == 0 &&
	       mount(NULL, "/", NULL, MS_PRIVATE, NULL) == 0;
}

static bool create(const char *path, enum point_kind kind)
{
	return (kind == POINT_FOLDER ? mkdir(path, 0755) : mknod(path, S_IFREG | 0644, 0)) == 0;
}

static bool fails_to_stage(const char *path)
{
	const char *copy = path_of(STAGE "%s", strrchr(path, '/'));
	char target[PATH_MAX] = "";
	struct stat status;

	if (lstat(path, &status) < 0)
		return errno != ENOENT;
	if (S_ISLNK(status.st_mode))
		return readlink(path, target, sizeof(target) - 1) < 0 || symlink(target, copy) < 0;
	return !create(copy, S_ISDIR(status.st_mode) ? POINT_FOLDER : POINT_FILE) ||
	       !bind_tree_at(copy, path);
}

static bool cover_with_copy(const char *folder)
{
	struct stat status;

	if (stat(folder, &status) < 0 || !open_stage())
		return false;
	if (chmod(STAGE, status.st_mode) < 0 || chown(STAGE, status.st_uid, status.st_gid) < 0 ||
	    find_entry(folder, "*", fails_to_stage)) {
		umount2(STAGE, MNT_DETACH);
		return false;
	}
	if (strcmp(folder, "/") == 0)
		return pivot_to_stage();
	/* An unbindable mount cannot move into a shared one. */
	return mount(NULL, STAGE, NULL, MS_PRIVATE, NULL) == 0 &&
	       mount(STAGE, folder, NULL, MS_MOVE, NULL) == 0;
}

/* covered[] receives the folder that had to be covered, which is still writable. */
static bool make_path(const char *path, enum point_kind kind, char covered[PATH_MAX])
{
	const char *parent = dirname(path_of("%s", path));

	if (access(path, F_OK) == 0)
		return true;
	if (errno != ENOENT || !make_path(parent, POINT_FOLDER, covered))
		return false;
	if (create(path, kind))
		return true;
	return (errno == EROFS || errno == EACCES) && realpath(parent, covered) &&
	       cover_with_copy(covered) && create(path, kind);
}

bool make_mount_point(const char *path, enum point_kind kind)
{
	char covered[PATH_MAX] = "";

	return make_path(path, kind, covered) &&
	       (!covered[0] || mount(NULL, covered, NULL, MS_REMOUNT | MS_RDONLY, NULL) == 0);
}

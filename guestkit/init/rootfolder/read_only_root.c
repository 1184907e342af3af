// SPDX-License-Identifier: MIT
/*
 * Each folder that programs expect to write to is made anew, with a link for each old entry to where the whole
 * root folder is mounted. The other folders at the top are mounted in their places.
 */
#include "read_only_root.h"

#include <dirent.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "system.h"

#define OLD_ROOT "/.read-only"

/* Each link adds to the time that a start takes. A folder with more entries stays read-only. */
#define MAX_ENTRIES 2000
#define MAX_HOMES 32

static const char *const writable_folders[] = {
	"/etc", "/home", "/home/*", "/mnt", "/root", "/run",
	"/var", "/var/cache", "/var/lib", "/var/log", "/var/spool", "/var/tmp", NULL,
};

/* A program that finds its cache would try to add to it. */
static const char *const emptied_folders[] = { "/root/.cache", "/home/*/.cache", NULL };

/* Init edits these, and so do the tools that add a user. */
static const char *const copied_files[] = {
	"/etc/fstab", "/etc/group", "/etc/gshadow", "/etc/hostname", "/etc/hosts", "/etc/machine-id", "/etc/passwd",
	"/etc/resolv.conf", "/etc/shadow", "/etc/subgid", "/etc/subuid", "/etc/sudoers", NULL,
};

static const char *const guests_own[] = { "/dev", "/proc", "/sys", OLD_ROOT, NULL };

struct plan {
	bool is_host_root;
	char **in_use;
	int homes;
};

static bool fill_folder(const char *folder, struct plan *plan);

static bool is_among(const char *path, const char *const *patterns)
{
	while (*patterns && fnmatch(*patterns, path, FNM_PATHNAME) != 0)
		patterns++;
	return *patterns;
}

static bool is_on_the_way(const char *path, char **in_use)
{
	while (*in_use && !is_within(*in_use, path))
		in_use++;
	return *in_use;
}

static bool takes_writes(const char *folder, struct plan *plan)
{
	/* The host's gets a tmpfs later, which leaves out what a link would keep. */
	if (plan->is_host_root && strcmp(folder, "/run") == 0)
		return false;
	if (fnmatch("/home/*", folder, FNM_PATHNAME) == 0)
		return ++plan->homes <= MAX_HOMES || is_on_the_way(folder, plan->in_use);
	return is_among(folder, writable_folders);
}

static bool copy_owner_and_mode(const char *old, const char *new)
{
	struct stat status;

	return stat(old, &status) == 0 && chown(new, status.st_uid, status.st_gid) == 0 &&
	       chmod(new, status.st_mode) == 0;
}

/* One that the caller may not read comes out empty. */
static bool copy_file(const char *old, const char *new)
{
	int from = open(old, O_RDONLY | O_CLOEXEC);
	int to = open(new, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	char piece[16384];
	ssize_t length;

	while ((length = read(from, piece, sizeof(piece))) > 0 && write(to, piece, length) == length)
		;
	close(from);
	close(to);
	return length <= 0 && copy_owner_and_mode(old, new);
}

static unsigned char type_of(const char *old, const struct dirent *entry)
{
	struct stat status;

	return entry->d_type == DT_UNKNOWN && lstat(old, &status) == 0 ? IFTODT(status.st_mode) : entry->d_type;
}

static bool add_entry(const char *folder, const struct dirent *entry, struct plan *plan)
{
	const char *path = path_of("%s/%s", folder, entry->d_name);
	const char *old = path_of(STAGE OLD_ROOT "%s", path);
	const char *new = path_of(STAGE "%s", path);
	unsigned char type = type_of(old, entry);
	bool is_needed = is_on_the_way(path, plan->in_use);
	char target[PATH_MAX] = "";

	if (is_among(path, guests_own) || type == DT_SOCK || type == DT_FIFO)
		return true;
	if (type == DT_LNK)
		return readlink(old, target, sizeof(target) - 1) < 0 || symlink(target, new) == 0;
	if (type == DT_REG && is_among(path, copied_files))
		return copy_file(old, new);
	if (type == DT_DIR && takes_writes(path, plan))
		return mkdir(new, 0700) == 0 && copy_owner_and_mode(old, new) && fill_folder(path, plan);
	if (type == DT_DIR && !is_needed && is_among(path, emptied_folders))
		return mkdir(new, 0700) == 0 && copy_owner_and_mode(old, new);
	if (type == DT_DIR && (is_needed || !folder[0]) && bind_at(new, old))
		return true;
	/* A folder that the host cannot show, such as a dead mount, is no reason to stop. */
	return type == DT_DIR && access(new, F_OK) == 0 ? true : symlink(old + strlen(STAGE), new) == 0;
}

static int is_named(const struct dirent *entry)
{
	return strcmp(entry->d_name, ".") && strcmp(entry->d_name, "..");
}

/* The root itself is the folder "". */
static bool fill_folder(const char *folder, struct plan *plan)
{
	const char *old = path_of(STAGE OLD_ROOT "%s", folder);
	struct dirent **entries = NULL;
	int count = scandir(old, &entries, is_named, NULL);
	bool is_too_full = folder[0] && count > MAX_ENTRIES;
	bool succeeds = folder[0] || count >= 0;

	for (int i = 0; i < count; i++) {
		succeeds = succeeds && (is_too_full || add_entry(folder, entries[i], plan));
		free(entries[i]);
	}
	free(entries);
	return is_too_full ? bind_at(path_of(STAGE "%s", folder), old) : succeeds;
}

bool stage_read_only_root(const char *lower, const char *writable, bool is_host_root, char **in_use)
{
	struct plan plan = { is_host_root, in_use, 0 };

	return bind_at(STAGE, writable) && bind_at(STAGE OLD_ROOT, lower) &&
	       mount(NULL, STAGE OLD_ROOT, NULL, MS_REMOUNT | MS_BIND | MS_RDONLY, NULL) == 0 &&
	       fill_folder("", &plan);
}

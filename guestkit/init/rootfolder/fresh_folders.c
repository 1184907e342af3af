// SPDX-License-Identifier: MIT
#include "fresh_folders.h"

#include <dirent.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "scratch.h"
#include "system.h"

/* Beside /tmp, so that a relative link which leaves it still arrives. */
#define OLD_TMP "/.old-tmp"

/* Each link adds to the time that a start takes. */
#define MAX_TMP_ENTRIES 2000

/* What programs on the host left for themselves, and would trip over in the guest. */
static const char *const session_files[] = {
	".X*-lock", ".*-unix", ".s.PGSQL.*", "systemd-private-*",
	"containers-user-*", "podman-run-*", NULL,
};

/* Folders of /run that hold files and programs, and no service's state. The last is NixOS's. */
static const char *const lasting_in_run[] = { "media", "secrets", "wrappers", NULL };

static struct dirent **tmp_entries;
static int tmp_entry_count;

static bool matches_any(const char *name, const char *const *patterns)
{
	while (*patterns && fnmatch(*patterns, name, 0) != 0)
		patterns++;
	return *patterns;
}

static bool leads_to_any(const char *path, char **others)
{
	while (*others && !is_within(*others, path))
		others++;
	return *others;
}

static int is_named(const struct dirent *entry)
{
	return strcmp(entry->d_name, ".") && strcmp(entry->d_name, "..");
}

static bool copy_link(const char *link, const char *copy)
{
	char target[PATH_MAX] = "";

	return readlink(link, target, sizeof(target) - 1) > 0 && symlink(target, copy) == 0;
}

static bool copy_folder_empty(const char *folder, const char *copy)
{
	struct stat status;

	return stat(folder, &status) == 0 && mkdir(copy, 0700) == 0 &&
	       chown(copy, status.st_uid, status.st_gid) == 0 && chmod(copy, status.st_mode) == 0;
}

void cover_tmp(void)
{
	struct stat status;

	if (lstat("/tmp", &status) == 0 && !S_ISDIR(status.st_mode))
		return;

	int count = scandir("/tmp", &tmp_entries, is_named, NULL);

	if (count > MAX_TMP_ENTRIES) {
		dprintf(STDOUT_FILENO,
			"/tmp has over %d entries, so it stays part of the root's overlay, and cannot hold another's upper layer. Remove some.\n",
			MAX_TMP_ENTRIES);
		return;
	}
	if (count > 0 && !bind_at(OLD_TMP, "/tmp"))
		return;
	if (cover_with_scratch("/tmp", 01777))
		tmp_entry_count = count;
}

static bool mount_in_tmp(const char *old)
{
	const char *new = path_of("/tmp%s", old + strlen(OLD_TMP));

	if (!copy_link(old, new))
		bind_at(new, old);
	return false;
}

/* A link and not a mount, so that a command can remove or replace the entry. */
void link_old_tmp(char **in_use)
{
	char old[PATH_MAX], new[PATH_MAX];

	for (int i = 0; i < tmp_entry_count; i++) {
		const struct dirent *entry = tmp_entries[i];

		format_path(old, OLD_TMP "/%s", entry->d_name);
		format_path(new, "/tmp/%s", entry->d_name);
		if (entry->d_type == DT_SOCK || entry->d_type == DT_FIFO)
			continue;
		if ((entry->d_type == DT_LNK || entry->d_type == DT_UNKNOWN) && copy_link(old, new))
			continue;
		/* pytest refuses a link here, and the folders that it adds should be able to hold overlays. */
		if (fnmatch("pytest-of-*", entry->d_name, 0) == 0 && copy_folder_empty(old, new))
			find_entry(old, "*", mount_in_tmp);
		else if (entry->d_type != DT_REG && leads_to_any(new, in_use))
			bind_at(new, old);
		else if (!matches_any(entry->d_name, session_files))
			(void)!symlink(old, new);
	}
}

void give_tmp_links_to(uid_t uid, gid_t gid)
{
	DIR *tmp = access(OLD_TMP, F_OK) == 0 ? opendir("/tmp") : NULL;

	if (!tmp)
		return;
	for (const struct dirent *entry; (entry = readdir(tmp));)
		if (entry->d_type == DT_LNK)
			(void)!fchownat(dirfd(tmp), entry->d_name, uid, gid, AT_SYMLINK_NOFOLLOW);
	closedir(tmp);
}

/* `old` is open on the folder that the tmpfs now hides. */
static void renew_entries(DIR *old, const char *folder, char **in_use)
{
	char from[PATH_MAX], to[PATH_MAX];

	for (const struct dirent *entry; (entry = readdir(old));) {
		if (!is_named(entry))
			continue;
		format_path(from, "/proc/self/fd/%d/%s", dirfd(old), entry->d_name);
		format_path(to, "%s/%s", folder, entry->d_name);
		if (entry->d_type == DT_LNK)
			copy_link(from, to);
		else if (entry->d_type != DT_DIR)
			continue;
		else if (matches_any(entry->d_name, lasting_in_run) || leads_to_any(to, in_use))
			bind_at(to, from);
		else
			copy_folder_empty(from, to);
	}
	closedir(old);
}

void renew_run(char **in_use)
{
	DIR *run = opendir("/run");
	DIR *users = opendir("/run/user");

	if (!mount_at("/run", "tmpfs", "mode=755"))
		return;
	if (run)
		renew_entries(run, "/run", in_use);
	/* The caller's XDG_RUNTIME_DIR is one of these. */
	if (users && !leads_to_any("/run/user", in_use))
		renew_entries(users, "/run/user", in_use);
	if (mkdir("/run/lock", 0700) == 0)
		chmod("/run/lock", 01777);
}

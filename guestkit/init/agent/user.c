// SPDX-License-Identifier: MIT
#include "user.h"

#include <grp.h>
#include <limits.h>
#include <pwd.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* The files are read directly: getpwnam() would load the root's libraries into a static program. */

static bool parse_id(const char *text, id_t *id)
{
	char *end;
	unsigned long number = strtoul(text, &end, 10);

	*id = number;
	return *text >= '0' && *text <= '9' && !*end && number < UINT32_MAX;
}

static struct passwd *find_user(const char *name)
{
	FILE *file = fopen("/etc/passwd", "re");
	struct passwd *entry = NULL;
	id_t id;
	bool is_number = parse_id(name, &id);

	while (file && (entry = fgetpwent(file)))
		if (is_number ? entry->pw_uid == id : strcmp(entry->pw_name, name) == 0)
			break;
	return entry;
}

static bool find_group(const char *name, gid_t *id)
{
	if (parse_id(name, id))
		return true;

	FILE *file = fopen("/etc/group", "re");

	for (struct group *entry; file && (entry = fgetgrent(file));) {
		*id = entry->gr_gid;
		if (strcmp(entry->gr_name, name) == 0)
			return true;
	}
	return false;
}

static int join_groups(const char *member, gid_t primary)
{
	static gid_t groups[NGROUPS_MAX];
	FILE *file = member ? fopen("/etc/group", "re") : NULL;
	size_t count = 0;

	groups[count++] = primary;
	for (struct group *entry; file && (entry = fgetgrent(file));)
		for (char **name = entry->gr_mem; *name && count < NGROUPS_MAX; name++)
			if (strcmp(*name, member) == 0 && entry->gr_gid != primary)
				groups[count++] = entry->gr_gid;
	return setgroups(count, groups);
}

static bool unknown(const char *kind, const char *name, const char *file)
{
	fprintf(stderr, "minivmm: the guest's %s has no %s '%s'. Name one that it lists, or give a number.\n",
		file, kind, name);
	return false;
}

bool become_user(char *user)
{
	char *group = user;
	const char *name = strsep(&group, ":");
	const struct passwd *entry = find_user(name);
	uid_t uid = entry ? entry->pw_uid : 0;

	if (!entry && !parse_id(name, &uid))
		return unknown("user", name, "/etc/passwd");

	gid_t gid = entry ? entry->pw_gid : uid;

	if (group && !find_group(group, &gid))
		return unknown("group", group, "/etc/group");
	setenv("HOME", entry ? entry->pw_dir : "/", 1);
	setenv("USER", entry ? entry->pw_name : name, 1);
	setenv("LOGNAME", getenv("USER"), 1);
	if (isatty(STDIN_FILENO))
		(void)!fchown(STDIN_FILENO, uid, -1);

	/* As with su and docker, a group that is named is the only one. */
	if (join_groups(entry && !group ? entry->pw_name : NULL, gid) < 0 || setgid(gid) < 0 ||
	    setuid(uid) < 0) {
		fprintf(stderr, "minivmm: cannot become the user '%s': %m. Build the kernel with CONFIG_MULTIUSER=y.\n",
			name);
		return false;
	}
	return true;
}

int print_ids(char **arguments)
{
	(void)arguments;
	return dprintf(STDOUT_FILENO, "%u:%u", getuid(), getgid()) < 0;
}

// SPDX-License-Identifier: MIT
#include "accounts.h"

#include <errno.h>
#include <fcntl.h>
#include <pwd.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "scratch.h"
#include "system.h"

#define SUDOERS "/etc/sudoers"

/* No password fits, and the account never expires. */
#define SHADOW_ENTRY "%s:*:::::::\n"
#define GSHADOW_ENTRY "%s:*::\n"

/* Leaves a missing file missing, so that a package can still bring its own. */
__attribute__((format(printf, 2, 3))) static void append(const char *path, const char *format, ...)
{
	int file = open(path, O_WRONLY | O_APPEND | O_CLOEXEC);
	va_list arguments;

	if (file < 0)
		return;
	va_start(arguments, format);
	vdprintf(file, format, arguments);
	va_end(arguments);
	close(file);
}

/* The host refuses the read, and not the open. A root with no overlay has an empty copy of such a file. */
static bool is_closed_to_caller(const char *path)
{
	int file = open(path, O_RDONLY | O_CLOEXEC);
	char first;
	bool is_closed = file < 0 ? errno != ENOENT : read(file, &first, 1) <= 0;

	close(file);
	return is_closed;
}

/* Writes an entry for each name that `public` lists. */
static void stand_in_for(const char *secret, const char *public, const char *entry)
{
	if (!is_closed_to_caller(secret))
		return;

	FILE *names = fopen(public, "re");
	FILE *copy = fopen(secret, "we");
	char *line = NULL;
	size_t room = 0;

	while (names && copy && getline(&line, &room, names) > 0) {
		char *colon = strchr(line, ':');

		if (!colon || line[0] == '#')
			continue;
		*colon = '\0';
		fprintf(copy, entry, line);
	}
	free(line);
	if (names)
		fclose(names);
	if (copy)
		fclose(copy);
}

/* Also where the host's can be read, since nobody could type the passwords that it asks for. */
static void replace_sudoers(void)
{
	int file = open(SUDOERS, O_WRONLY | O_TRUNC | O_CLOEXEC);

	if (file < 0)
		return;
	dprintf(file, "Defaults secure_path=\"" USUAL_PATH "\"\n"
		      "root ALL=(ALL:ALL) NOPASSWD: ALL\n");
	if (cover_with_scratch(SUDOERS ".d", 0755))
		dprintf(file, "#includedir " SUDOERS ".d\n");
	close(file);
}

void provide_accounts(void)
{
	stand_in_for("/etc/shadow", "/etc/passwd", SHADOW_ENTRY);
	stand_in_for("/etc/gshadow", "/etc/group", GSHADOW_ENTRY);
	replace_sudoers();
}

static const struct passwd *find_account(uid_t uid)
{
	FILE *accounts = fopen("/etc/passwd", "re");
	const struct passwd *account = NULL;

	if (!accounts)
		return NULL;
	while ((account = fgetpwent(accounts)) && account->pw_uid != uid)
		;
	fclose(accounts);
	return account;
}

const char *admit_to_accounts(uid_t uid, gid_t gid)
{
	const struct passwd *account = find_account(uid);

	append(SUDOERS, "#%u ALL=(ALL:ALL) NOPASSWD: ALL\n", uid);
	if (account)
		return account->pw_dir;

	/* The number is the name that USER has for anyone who is not listed. */
	const char *name = path_of("%u", uid);

	append("/etc/passwd", "%s:x:%u:%u::/:/bin/sh\n", name, uid, gid);
	append("/etc/shadow", SHADOW_ENTRY, name);
	return "/";
}

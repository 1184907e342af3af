// SPDX-License-Identifier: MIT
#include "expected_files.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "links.h"
#include "modules.h"
#include "mount_point.h"
#include "network.h"
#include "system.h"
#include "undoable_edits.h"

#define HOSTS "/etc/hosts"
#define HOSTS_COPY KIT "/hosts"

static bool is_listed(const char *name)
{
	FILE *hosts = fopen(HOSTS, "re");
	char *line = NULL;
	size_t room = 0;
	bool found = false;

	if (!hosts)
		return false;
	while (!found && getline(&line, &room, hosts) > 0) {
		*strchrnul(line, '#') = '\0';
		for (char *rest = line; rest && !found;)
			found = strcmp(strsep(&rest, " \t\r\n"), name) == 0;
	}
	free(line);
	fclose(hosts);
	return found;
}

static void list_host_names(void)
{
	char lines[160], name[HOST_NAME_MAX + 1] = HOST_NAME;

	gethostname(name, sizeof(name));
	snprintf(lines, sizeof(lines), "\n%s%s",
		 is_listed("localhost") ? "" : "127.0.0.1 localhost\n::1 localhost\n",
		 is_listed(name) ? "" : path_of("%s %s\n", own_link_address() ?: "127.0.0.1", name));
	if (!lines[1] || !add_folder("/etc") || add_text(HOSTS, lines))
		return;
	if (make_mount_point(HOSTS, POINT_FILE) && run_tool("cp", HOSTS, HOSTS_COPY) &&
	    add_text(HOSTS_COPY, lines) && chmod(HOSTS_COPY, 0644) == 0)
		mount(HOSTS_COPY, HOSTS, NULL, MS_BIND, NULL);
}

void name_host(const char *name)
{
	(void)!sethostname(name, strlen(name));
	list_host_names();
}

/* Where busybox's and kmod's tools look. A root that has this kernel's modules keeps its own. */
static void show_modules(void)
{
	const char *folder = path_of("/lib/modules/%s", kernel_release());

	if (access(path_of("%s/modules.dep", folder), F_OK) == 0 || !modules_folder())
		return;
	/* Without a /lib, the root itself would have to be covered, which is too much for this. */
	if (add_folder(folder) || (access("/lib", F_OK) == 0 && make_mount_point(folder, POINT_FOLDER)))
		bind_tree_at(folder, modules_folder());
}

void provide_expected_files(void)
{
	if (access("/tmp", W_OK) < 0)
		mount_at("/tmp", "tmpfs", NULL);
	list_host_names();
	name_resolver();
	show_modules();
}

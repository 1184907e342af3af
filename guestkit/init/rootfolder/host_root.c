// SPDX-License-Identifier: MIT
#include "host_root.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mount.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#include "accounts.h"
#include "fresh_folders.h"
#include "scratch.h"
#include "system.h"

#define MACHINE_ID "/etc/machine-id"

static bool is_installed(const char *program)
{
	return access(path_of("/usr/bin/%s", program), F_OK) == 0 ||
	       access(path_of("/usr/local/bin/%s", program), F_OK) == 0;
}

/* Podman looks for these on the PATH, which is the caller's and may lack the folders of root's programs. */
static void provide_firewall_tools(void)
{
	static const char *const tools[] = { "iptables", "ip6tables", "nft", NULL };

	if (!is_installed("podman"))
		return;
	for (const char *const *tool = tools; *tool; tool++) {
		char program[32];

		snprintf(program, sizeof(program), "/usr/sbin/%s", *tool);
		if (access(program, F_OK) == 0)
			(void)!symlink(program, path_of("/usr/bin/%s", *tool));
	}
}

/* Container runtimes keep overlays there. The host's hold the state of containers that run on the host. */
static void provide_container_stores(void)
{
	if (is_installed("podman") || is_installed("buildah"))
		cover_with_scratch("/var/lib/containers", 0711);
	if (is_installed("containerd")) {
		cover_with_scratch("/var/lib/containerd", 0711);
		cover_with_scratch("/var/lib/docker", 0711);
	}
}

/* A container's image has an empty one, which its first boot would fill. */
static void provide_machine_id(void)
{
	struct stat status;
	unsigned long long id[2];

	if ((stat(MACHINE_ID, &status) == 0 && status.st_size > 0) || getrandom(id, sizeof(id), GRND_NONBLOCK) < 0)
		return;

	FILE *file = fopen(MACHINE_ID, "we");

	if (!file)
		return;
	fprintf(file, "%016llx%016llx\n", id[0], id[1]);
	fclose(file);
}

/* As systemd has them, and container runtimes want them. Init moves mounts out of the kit, which needs it private. */
static void share_mounts(void)
{
	mount(NULL, "/", NULL, MS_SHARED | MS_REC, NULL);
	mount(NULL, KIT, NULL, MS_PRIVATE | MS_REC, NULL);
}

void freshen_host_root(char **in_use)
{
	renew_run(in_use);
	provide_accounts();
	provide_machine_id();
	provide_container_stores();
	provide_firewall_tools();
	write_file("/proc/sys/net/ipv4/ping_group_range", "0 2147483647");
	share_mounts();
}

static bool make_own_folder(const char *path, uid_t uid, gid_t gid)
{
	if (mkdir(path, 0700) < 0)
		return errno == EEXIST;
	return chown(path, uid, gid) == 0;
}

static void provide_own_container_store(const char *home, uid_t uid, gid_t gid)
{
	const char *store = path_of("%s/.local/share/containers", home);
	struct stat status;

	if (stat(home, &status) < 0 || status.st_uid != uid || access("/var/lib/containers", F_OK) < 0)
		return;
	if (make_own_folder(path_of("%s/.local", home), uid, gid) &&
	    make_own_folder(path_of("%s/.local/share", home), uid, gid) && cover_with_scratch(store, 0700))
		(void)!chown(store, uid, gid);
}

int admit_user(char **arguments)
{
	uid_t uid = strtoul(arguments[0], NULL, 10);
	gid_t gid = strtoul(arguments[1], NULL, 10);

	provide_own_container_store(admit_to_accounts(uid, gid), uid, gid);
	give_tmp_links_to(uid, gid);
	mkdir("/run/user", 0755);
	make_own_folder(path_of("/run/user/%u", uid), uid, gid);
	return EXIT_SUCCESS;
}

// SPDX-License-Identifier: MIT
#include "modules.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "agent/channel.h"
#include "system.h"

/* A root for busybox's modprobe, which cannot be told another folder. See index-modules.sh. */
#define ALL KIT "/all"

static char packed[PATH_MAX], all[PATH_MAX];
static int fuse = -1;
static bool awaits_reply;

const char *kernel_release(void)
{
	static struct utsname kernel;

	if (!kernel.release[0])
		uname(&kernel);
	return kernel.release;
}

const char *modules_folder(void)
{
	return all[0] ? all : access(packed, F_OK) == 0 ? packed : NULL;
}

static bool mount_host_files(const char *folder)
{
	char options[128];

	if (boot_option("minivmm.no_fetch"))
		return false;
	if (access("/sys/fs/fuse", F_OK) < 0)
		run_tool("chroot", KIT, "/sbin/modprobe", "-q", "fuse");
	fuse = open("/dev/fuse", O_RDWR | O_NONBLOCK | O_CLOEXEC);
	snprintf(options, sizeof(options), "fd=%d,rootmode=40000,user_id=0,group_id=0,allow_other", fuse);
	if (fuse >= 0 && mount("modules", folder, "fuse", MS_RDONLY, options) == 0)
		return true;
	abandon_module_requests();
	return false;
}

static bool link_own_driver(const char *path)
{
	(void)!link(path, path_of("%s/%s", all, basename(path)));
	return false;
}

void mount_modules(void)
{
	struct stat index;

	format_path(packed, KIT "/lib/modules/%s", kernel_release());
	format_path(all, ALL "/lib/modules/%s", kernel_release());

	/* The index is a link to the host's, unless a kernel without FUSE has it all packed. */
	if (lstat(path_of("%s/modules.dep", all), &index) < 0 ||
	    (S_ISLNK(index.st_mode) && !mount_host_files(path_of("%s/kernel", all)))) {
		all[0] = '\0';
		return;
	}
	find_entry(packed, "minivmm_*.ko", link_own_driver);
	if (link(KIT "/bin/busybox", ALL "/modprobe") == 0)
		bind_at(ALL "/proc", "/proc");
}

void make_module_nodes(void)
{
	FILE *list = all[0] ? fopen(path_of("%s/modules.devname", all), "re") : NULL;
	char line[256], name[128], kind;
	unsigned int major, minor;

	if (!list)
		return;
	while (fgets(line, sizeof(line), list)) {
		if (sscanf(line, "%*[^# ] %127s %c%u:%u", name, &kind, &major, &minor) != 4)
			continue;
		if (strchr(name, '/'))
			mkdir(path_of("/dev/%.*s", (int)strcspn(name, "/"), name), 0755);
		mknod(path_of("/dev/%s", name), (kind == 'b' ? S_IFBLK : S_IFCHR) | 0600,
		      makedev(major, minor));
	}
	fclose(list);
}

struct pollfd modules_watch(void)
{
	return (struct pollfd){ awaits_reply ? -1 : fuse, POLLIN, 0 };
}

void relay_module_request(void)
{
	static char request[CHANNEL_MAX_PAYLOAD];
	ssize_t length = read(fuse, request, sizeof(request));

	if (length > 0) {
		awaits_reply = true;
		send_frame(FRAME_MODULES, 0, 0, request, length);
	} else if (errno == ENODEV) {
		abandon_module_requests(); /* A command has unmounted them. */
	}
}

void relay_module_reply(const void *reply, size_t length)
{
	if (length)
		(void)!write(fuse, reply, length);
	awaits_reply = false;
}

void abandon_module_requests(void)
{
	close(fuse);
	fuse = -1;
}

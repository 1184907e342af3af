// SPDX-License-Identifier: MIT
#include "shares.h"

#include <errno.h>
#include <linux/virtio_ids.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "boot/mount_point.h"
#include "system.h"

/* How the tag of a single file starts. */
#define FILE_TAG "file"
#define ROOT_TAG "root"

#define NINEP_DRIVER "/sys/bus/virtio/drivers/9pnet_virtio"

/* 31 pages and a header. Linux clears a buffer of this size for each folder that is listed. */
#define NINEP_OPTIONS "trans=virtio,version=9p2000.L,msize=127000"

/* The least cache with which a file can be mapped for writing. */
#define NINEP_LIVE_OPTIONS NINEP_OPTIONS ",cache=mmap"

/* A root is taken never to change. */
#define NINEP_ROOT_OPTIONS NINEP_OPTIONS ",cache=loose"

void refuse(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vfprintf(stderr, format, arguments);
	va_end(arguments);
	_exit(EXIT_FAILURE);
}

static bool is_9p_device(const char *device)
{
	FILE *file = fopen(path_of("%s/device", device), "re");
	unsigned int id = 0;

	if (!file)
		return false;

	bool matches = fscanf(file, "%x", &id) == 1 && id == VIRTIO_ID_9P;

	fclose(file);
	return matches;
}

static bool mount_virtio_fs(const char *tag, const char *folder, unsigned long flags)
{
	if (mount(tag, folder, "virtiofs", flags, NULL) == 0)
		return true;
	if (errno == ENODEV)
		refuse("this kernel has no virtio-fs. Build it with CONFIG_VIRTIO_FS=y, or name its modules with --modules.");
	if (errno == EINVAL)
		refuse("this kernel did not find the virtio-fs device '%s'. --verbose shows its log.", tag);
	return false;
}

static bool mount_9p(const char *tag, const char *folder, unsigned long flags)
{
	const char *options = strcmp(tag, ROOT_TAG) == 0 ? NINEP_ROOT_OPTIONS : NINEP_LIVE_OPTIONS;

	/* Before Linux 5.17, a mount does not ask for its transport's module. */
	if (access(NINEP_DRIVER, F_OK) < 0)
		run_tool("sh", KIT "/sbin/kit-modprobe", "-q", "9pnet_virtio");
	if (access(NINEP_DRIVER, F_OK) == 0 && mount(tag, folder, "9p", flags, options) == 0)
		return true;
	if (errno == ENODEV || access(NINEP_DRIVER, F_OK) < 0)
		refuse("this kernel has neither virtio-fs nor 9p. Build it with CONFIG_VIRTIO_FS=y, or name its modules with --modules.");
	return false;
}

/* The host has chosen one protocol for all the shares. */
void mount_tag(const char *tag, const char *folder, unsigned long flags, const char *shown)
{
	bool is_9p = find_entry("/sys/bus/virtio/devices", "virtio*", is_9p_device);

	if (is_9p ? mount_9p(tag, folder, flags) : mount_virtio_fs(tag, folder, flags))
		return;
	refuse("mounting at %s failed: %m. Choose a path that is a folder in the guest, or is not there yet.",
	       shown);
}

/* A single file comes in a folder in which every name is that file. */
static void mount_file(const char *tag, const char *path, unsigned long flags)
{
	mkdir(STAGE, 0755);
	mount_tag(tag, STAGE, flags, path);
	if (mount(STAGE "/file", path, NULL, MS_BIND, NULL) < 0)
		refuse("mounting at %s failed: %m. Choose a path that is a file in the guest, or is not there yet.",
		       path);
	umount2(STAGE, MNT_DETACH);
}

int mount_shares(char **arguments)
{
	for (; arguments[0]; arguments += 3) {
		const char *tag = arguments[0], *path = arguments[1];
		unsigned long flags = strcmp(arguments[2], "ro") ? 0 : MS_RDONLY;
		bool is_file = strncmp(tag, FILE_TAG, strlen(FILE_TAG)) == 0;

		if (!make_mount_point(path, is_file ? POINT_FILE : POINT_FOLDER))
			refuse("the %s %s cannot be made in the guest: %m. Choose another path for it.",
			       is_file ? "file" : "folder", path);
		if (is_file)
			mount_file(tag, path, flags);
		else
			mount_tag(tag, path, flags, path);
	}
	return EXIT_SUCCESS;
}

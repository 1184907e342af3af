// SPDX-License-Identifier: MIT
#include "shares.h"

#include <errno.h>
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

void refuse(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vfprintf(stderr, format, arguments);
	va_end(arguments);
	_exit(EXIT_FAILURE);
}

void mount_tag(const char *tag, const char *folder, unsigned long flags, const char *shown)
{
	if (mount(tag, folder, "virtiofs", flags, NULL) == 0)
		return;
	if (errno == ENODEV)
		refuse("this kernel has no virtio-fs. Build it with CONFIG_VIRTIO_FS=y, or name its modules with --modules.");
	if (errno == EINVAL)
		refuse("this kernel did not find the virtio-fs device '%s'. --verbose shows its log.", tag);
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

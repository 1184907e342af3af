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

#include "boot/expected_files.h"
#include "boot/mount_point.h"
#include "system.h"

/* How the tag of a single file starts. */
#define FILE_TAG "file"

#define LAYERS KIT "/layers"
#define OVERLAY "lowerdir=" LAYERS "/lower,upperdir=" LAYERS "/upper,workdir=" LAYERS "/work"

/* So that a folder of the host's can be renamed, and all files show one device. */
#define AS_ONE_FILE_SYSTEM ",redirect_dir=on,xino=on"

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

static void stage_overlay(const char *tag)
{
	if (!mount_at(LAYERS, "tmpfs", "mode=755") || mkdir(LAYERS "/lower", 0755) < 0 ||
	    mkdir(LAYERS "/upper", 0755) < 0 || mkdir(LAYERS "/work", 0755) < 0)
		refuse("there is no place for the root's writes: %m. Build the kernel with CONFIG_TMPFS=y.");
	mount_tag(tag, LAYERS "/lower", MS_RDONLY, "/");
	if (!mount_at(STAGE, "overlay", OVERLAY AS_ONE_FILE_SYSTEM) &&
	    (errno != EINVAL || !mount_at(STAGE, "overlay", OVERLAY))) {
		if (errno == ENODEV)
			refuse("this kernel has no overlayfs. Build it with CONFIG_OVERLAY_FS=y, or name its modules with --modules.");
		refuse("the overlay on the root folder failed: %m. --verbose shows the kernel's log.");
	}
	/* The overlay holds its layers by itself. */
	umount2(LAYERS, MNT_DETACH);
	mount(NULL, STAGE, NULL, MS_UNBINDABLE, NULL);
}

static void bring_along(const char *folder)
{
	const char *target = path_of(STAGE "%s", folder);

	unlink(target); /* An image may have a link or a file there. */
	if (!bind_tree_at(target, folder))
		refuse("the root folder cannot take %s: %m. Check that you can read the folder.", folder);
}

int mount_root_share(char **arguments)
{
	stage_overlay(arguments[0]);
	bring_along("/dev");
	bring_along("/proc");
	bring_along("/sys");
	if (!pivot_to_stage())
		refuse("switching to the root folder failed: %m. --verbose shows the kernel's log.");
	if (mkdir("/tmp", 0755) == 0)
		chmod("/tmp", 01777);
	provide_expected_files();

	/* The PATH may be the caller's, without the folders where modprobe usually is. */
	if (access("/bin/modprobe", F_OK) < 0 && make_mount_point("/usr/bin", POINT_FOLDER))
		(void)!symlink(SPARE_TOOLS "/modprobe", "/usr/bin/modprobe");
	return EXIT_SUCCESS;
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

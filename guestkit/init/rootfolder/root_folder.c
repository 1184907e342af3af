// SPDX-License-Identifier: MIT
#include "root_folder.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "boot/expected_files.h"
#include "boot/mount_point.h"
#include "builtins/shares.h"
#include "fresh_folders.h"
#include "host_root.h"
#include "read_only_root.h"
#include "scratch.h"
#include "system.h"

#define LOWER KIT "/lower"
#define OVERLAY "lowerdir=" LOWER ",upperdir=" LAYERS "/upper,workdir=" LAYERS "/work"

/* So that a folder of the host's can be renamed, and all files show one device. */
#define AS_ONE_FILE_SYSTEM ",redirect_dir=on,xino=on"

/* False if the kernel has no overlayfs. */
static bool stage_overlay(void)
{
	if (mount_at(STAGE, "overlay", OVERLAY AS_ONE_FILE_SYSTEM) ||
	    (errno == EINVAL && mount_at(STAGE, "overlay", OVERLAY)))
		return true;
	if (errno != ENODEV)
		refuse("the overlay on the root folder failed: %m. --verbose shows the kernel's log.");
	dprintf(STDOUT_FILENO,
		"This kernel has no overlayfs (CONFIG_OVERLAY_FS), so the root is read-only but for new files in /tmp, /etc, /var and the home folders.\n");
	return false;
}

static void stage_without_overlay(bool is_host_root, char **in_use)
{
	if (!stage_read_only_root(LOWER, LAYERS "/upper", is_host_root, in_use))
		refuse("making the root's writable folders failed: %m. Build the kernel with CONFIG_OVERLAY_FS=y.");
}

static void stage_root(const char *tag, bool is_host_root, char **in_use)
{
	mkdir(LOWER, 0755);
	/* Writable for the scratch disk's sake. The host refuses every other change. */
	mount_tag(tag, LOWER, 0, "/");
	if (!open_scratch(LOWER) || mkdir(LAYERS "/upper", 0755) < 0 || mkdir(LAYERS "/work", 0755) < 0)
		refuse("there is no place for the root's writes: %m. Build the kernel with CONFIG_TMPFS=y.");
	if (boot_option(NO_OVERLAY) || !stage_overlay())
		stage_without_overlay(is_host_root, in_use);
	/* The new root holds its layers by itself. */
	hide_layers();
	umount2(LOWER, MNT_DETACH);
	mount(NULL, STAGE, NULL, MS_UNBINDABLE, NULL);
}

static void bring_along(const char *folder)
{
	const char *target = path_of(STAGE "%s", folder);

	unlink(target); /* An image may have a link or a file there. */
	if (!bind_tree_at(target, folder))
		refuse("the root folder cannot take %s: %m. Check that you can read the folder.", folder);
}

/* The PATH may be the caller's, without the folders where modprobe usually is. */
static void provide_modprobe(void)
{
	if (access("/bin/modprobe", F_OK) < 0 && make_mount_point("/usr/bin", POINT_FOLDER))
		(void)!symlink(SPARE_TOOLS "/modprobe", "/usr/bin/modprobe");
}

int enter_root_folder(char **arguments)
{
	bool is_host_root = strcmp(arguments[1], "host") == 0;
	char **in_use = arguments + 2;

	stage_root(arguments[0], is_host_root, in_use);
	bring_along("/dev");
	bring_along("/proc");
	bring_along("/sys");
	if (!pivot_to_stage())
		refuse("switching to the root folder failed: %m. --verbose shows the kernel's log.");
	cover_tmp();
	if (is_host_root)
		freshen_host_root(in_use);
	link_old_tmp(in_use);
	provide_expected_files();
	provide_modprobe();
	return EXIT_SUCCESS;
}

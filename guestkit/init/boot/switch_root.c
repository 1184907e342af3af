// SPDX-License-Identifier: MIT
#include "switch_root.h"

#include <fcntl.h>
#include <ftw.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#include "power.h"
#include "system.h"

#define MAX_DEPTH 16

static void move_to_new_root(const char *folder)
{
	const char *target = path_of(NEW_ROOT "%s", folder);

	mkdir(target, 0755);
	if (mount(folder, target, NULL, MS_MOVE, NULL) < 0)
		fail("the root disk has no %s folder and cannot be given one. Add it to the image, or use 'snapshot' in place of 'readonly'.",
		     folder);
}

void switch_root(void)
{
	if (!bind_at(KIT, "/") || !bind_at(KIT "/proc", "/proc"))
		fail("cannot keep the initramfs at " KIT ": %m");
	let_kernel_load_modules(true);
	move_to_new_root("/dev");
	move_to_new_root("/proc");
	move_to_new_root("/sys");
	if (chdir(NEW_ROOT) < 0 || mount(".", "/", NULL, MS_MOVE, NULL) < 0 || chroot(".") < 0)
		fail("cannot switch to the new root: %m");
	kit_busybox = KIT "/bin/busybox";
}

static bool copy_file(const char *path, const char *copy, mode_t mode)
{
	int from = open(path, O_RDONLY | O_CLOEXEC);
	int to = open(copy, O_WRONLY | O_CREAT | O_CLOEXEC, mode);
	ssize_t sent;

	while ((sent = sendfile(to, from, NULL, INT_MAX)) > 0)
		;
	close(from);
	close(to);
	return sent == 0;
}

static int copy_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
	static const char *const left_behind[] = { "/all", "/init", "/lib/modules", "/spare",
						   "/sbin/kit-modprobe", "/dev", "/proc", "/sys" };
	char copy[PATH_MAX], target[PATH_MAX];
	ssize_t length;

	if (place->level == 0)
		return FTW_CONTINUE;
	for (size_t i = 0; i < sizeof(left_behind) / sizeof(*left_behind); i++)
		if (strcmp(path, left_behind[i]) == 0)
			return FTW_SKIP_SUBTREE;
	format_path(copy, NEW_ROOT "%s", path);
	if (kind == FTW_D) {
		if (mkdir(copy, status->st_mode) < 0)
			return FTW_STOP;
		return strcmp(path, NEW_ROOT) ? FTW_CONTINUE : FTW_SKIP_SUBTREE;
	}
	if (kind == FTW_SL && (length = readlink(path, target, sizeof(target) - 1)) > 0) {
		target[length] = '\0';
		return symlink(target, copy) == 0 ? FTW_CONTINUE : FTW_STOP;
	}
	if (!copy_file(path, copy, status->st_mode))
		return FTW_STOP;
	if (strcmp(path, kit_busybox))
		unlink(path);
	return FTW_CONTINUE;
}

void enter_ram_root(void)
{
	mode_t usual = umask(0);

	if (!mount_at(NEW_ROOT, "tmpfs", "mode=755") && !mount_at(NEW_ROOT, "ramfs", "mode=755"))
		fail("cannot mount a root in RAM: %m. Build the kernel with CONFIG_TMPFS=y.");
	if (nftw("/", copy_entry, MAX_DEPTH, FTW_PHYS | FTW_ACTIONRETVAL) != 0)
		fail("cannot fill the root in RAM: %m. Give the guest more with --memory.");
	umask(usual);
	switch_root();
}

// SPDX-License-Identifier: MIT
#include "scratch.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/loop.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "boot/mount_point.h"

/* The host adds this file to the root share, unless it has no room. See ScratchServer.cs. */
#define IMAGE ".minivmm-scratch"

#define COVERS KIT "/scratch"

/* Nothing on the disk has to last, and the host has just made it. */
#define DISK_OPTIONS "nobarrier,noblock_validity,noinit_itable"

/* Since Linux 5.13, a thread would otherwise set up every block group at once. */
#define ON_DEMAND ",no_prefetch_block_bitmaps"

static bool attach_loop(int image)
{
	make_scratch_loop();

	int loop = open(SCRATCH_LOOP, O_RDWR | O_CLOEXEC);
	bool attached = loop >= 0 && ioctl(loop, LOOP_SET_FD, image) == 0;

	if (loop >= 0)
		close(loop);
	return attached;
}

static bool mount_disk(int image)
{
	if (!attach_loop(image) || link(SCRATCH_LOOP, SCRATCH_DISK) < 0)
		return false;
	if (mount(SCRATCH_DISK, LAYERS, "ext4", 0, DISK_OPTIONS ON_DEMAND) == 0)
		return true;
	return errno == EINVAL && mount(SCRATCH_DISK, LAYERS, "ext4", 0, DISK_OPTIONS) == 0;
}

void make_scratch_loop(void)
{
	int control = access(SCRATCH_LOOP, F_OK) < 0 ? open("/dev/loop-control", O_RDWR | O_CLOEXEC) : -1;

	if (control < 0)
		return;
	ioctl(control, LOOP_CTL_ADD, SCRATCH_LOOP_NUMBER);
	close(control);
}

static void explain_ram(void)
{
	const char *cause = errno == ENOENT ? "this kernel has no loop devices (CONFIG_BLK_DEV_LOOP)" :
			    errno == ENODEV ? "this kernel has no ext4 (CONFIG_EXT4_FS)" :
					      path_of("the scratch disk cannot be mounted (%m)");

	dprintf(STDOUT_FILENO, "%s, so what is written under --root can take only half of --memory.\n", cause);
}

bool open_scratch(const char *root_share)
{
	/* Opened so, the loop device passes each request on whole, and caches nothing twice. */
	int image = open(path_of("%s/" IMAGE, root_share), O_RDWR | O_DIRECT | O_CLOEXEC);

	mkdir(LAYERS, 0755);

	bool is_on_disk = image >= 0 && mount_disk(image);

	if (image >= 0 && !is_on_disk && !boot_option(NO_OVERLAY))
		explain_ram();
	if (!is_on_disk && !mount_at(LAYERS, "tmpfs", "mode=755"))
		return false;
	return mkdir(LAYERS "/covers", 0700) == 0 && bind_at(COVERS, LAYERS "/covers");
}

void hide_layers(void)
{
	umount2(LAYERS, MNT_DETACH);
}

bool cover_with_scratch(const char *folder, mode_t mode)
{
	char cover[] = COVERS "/XXXXXX";

	return make_mount_point(folder, POINT_FOLDER) && mkdtemp(cover) && chmod(cover, mode) == 0 &&
	       mount(cover, folder, NULL, MS_BIND, NULL) == 0;
}

// SPDX-License-Identifier: MIT
#include "power.h"

#include <fcntl.h>
#include <mntent.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/reboot.h>
#include <sys/wait.h>
#include <termios.h>
#include <unistd.h>

#include "agent/channel.h"
#include "boot/undoable_edits.h"
#include "ports/ports.h"
#include "report.h"
#include "system.h"

/* A process that is stuck in the kernel must not keep the machine on. */
static const struct timespec exit_patience = { .tv_sec = 5 };

static void end_processes(void)
{
	sigset_t child_exit;
	pid_t child;

	sigemptyset(&child_exit);
	sigaddset(&child_exit, SIGCHLD);
	sigprocmask(SIG_BLOCK, &child_exit, NULL);
	kill(-1, SIGKILL);
	while ((child = waitpid(-1, NULL, WNOHANG)) >= 0)
		if (child == 0 && sigtimedwait(&child_exit, NULL, &exit_patience) < 0)
			return;
}

static void sync_folder(const char *path)
{
	int folder = open(path, O_RDONLY | O_CLOEXEC);

	syncfs(folder);
	close(folder);
}

/* A share writes through, and syncing it would wait for the host's whole file system. Scratch files are thrown away. */
static bool needs_no_sync(const struct mntent *entry)
{
	return strcmp(entry->mnt_type, "virtiofs") == 0 || strcmp(entry->mnt_fsname, SCRATCH_DISK) == 0;
}

/* Read-only is as clean as unmounted, and works for the root and in any order. */
static void close_file_systems(void)
{
	FILE *mounts = setmntent("/proc/mounts", "re");
	bool may_sync_all = true;
	struct mntent *entry;

	while (mounts && (entry = getmntent(mounts)))
		may_sync_all &= !needs_no_sync(entry);
	if (may_sync_all)
		sync();
	if (!mounts)
		return;
	for (rewind(mounts); (entry = getmntent(mounts));) {
		if (strncmp(entry->mnt_fsname, "/dev/", strlen("/dev/")) || needs_no_sync(entry))
			continue;
		sync_folder(entry->mnt_dir);
		mount(NULL, entry->mnt_dir, NULL, MS_REMOUNT | MS_RDONLY, NULL);
	}
	endmntent(mounts);
}

/* sync() writes a raw disk's pages, but sends it no flush. */
static bool flush_disk(const char *path)
{
	int disk = open(path, O_RDONLY | O_CLOEXEC);

	if (disk >= 0) {
		if (fsync(disk) < 0)
			notice("could not flush %s at power-off: %m", path);
		close(disk);
	}
	return false;
}

void shut_down(enum ending ending)
{
	end_processes();
	drain_ports();
	remove_additions();
	close_file_systems();
	find_entry("/dev", "vd*[a-z]", flush_disk);
	tcdrain(STDERR_FILENO);
	tcdrain(channel); /* It may be a serial port. */
	reboot(ending == ENDING_REBOOT ? RB_AUTOBOOT : RB_POWER_OFF);
	_exit(1);
}

void fail(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	report(FRAME_FAILED, format, arguments);
	va_end(arguments);
	shut_down(ENDING_POWER_OFF);
}

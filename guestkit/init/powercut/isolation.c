// SPDX-License-Identifier: MIT
#include "isolation.h"

#include <errno.h>
#include <fcntl.h>
#include <mntent.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "system.h"

#define PRINTED "/dev/shm/minivmm-printed"
#define LAYERS KIT "/check"
#define ROOT LAYERS "/root"
#define NAMESPACES (CLONE_NEWNS | CLONE_NEWPID | CLONE_NEWIPC | CLONE_NEWUTS)

/* The kernel lets go of some things a moment after their last user has. */
#define RELEASE_POLL_MICROSECONDS 2000
#define RELEASE_POLLS 100

static _Noreturn void refuse(const char *action)
{
	dprintf(STDERR_FILENO, "refused: cannot %s: %m\n", action);
	_exit(EXIT_FAILURE);
}

static void note_use(const char *reason)
{
	dprintf(STDERR_FILENO, "used: %s\n", reason);
}

static void store_printed(void)
{
	static char buffer[64 * 1024];
	int file = open(PRINTED, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);

	for (ssize_t length; (length = read(STDIN_FILENO, buffer, sizeof(buffer))) > 0;)
		if (write(file, buffer, length) != length)
			refuse("store what was printed");
	close(file);
}

/* Closing it drops what this has cached. */
static void read_partitions(const char *device)
{
	int disk = open(device, O_RDONLY | O_CLOEXEC);

	if (disk < 0 || ioctl(disk, BLKFLSBUF) < 0)
		refuse("open the disk under test");
	ioctl(disk, BLKRRPART);
	close(disk);
}

/* Shows a folder in the new root, with what is written there going to LAYERS. */
static bool overlay(const char *folder)
{
	static int count;
	const char *upper = path_of(LAYERS "/upper%d", ++count), *work = path_of(LAYERS "/work%d", count);
	struct stat lower;

	return stat(folder, &lower) == 0 && mkdir(work, 0700) == 0 && mkdir(upper, 0700) == 0 &&
	       chmod(upper, lower.st_mode) == 0 && chown(upper, lower.st_uid, lower.st_gid) == 0 &&
	       mount_at(path_of(ROOT "%s", folder), "overlay",
			path_of("lowerdir=%s,upperdir=%s,workdir=%s,redirect_dir=on", folder, upper, work));
}

static bool holds_scratch_files(const struct mntent *entry)
{
	return hasmntopt(entry, "rw") &&
	       (strcmp(entry->mnt_type, "tmpfs") == 0 || strcmp(entry->mnt_type, "overlay") == 0 ||
		strcmp(entry->mnt_fsname, SCRATCH_DISK) == 0);
}

/* Shares stay live. Folders of scratch files are covered as the root is. */
static bool bring_other_mounts(void)
{
	FILE *mounts = setmntent("/proc/mounts", "re");
	bool brought = mounts;

	for (struct mntent *entry; brought && (entry = getmntent(mounts));) {
		const char *folder = entry->mnt_dir;
		bool is_scratch = holds_scratch_files(entry);

		if (strcmp(folder, "/") == 0 || is_within(folder, KIT) || is_within(folder, "/proc") ||
		    is_within(folder, "/sys") || (is_within(folder, "/dev") && !is_within(folder, "/dev/shm")))
			continue;
		brought = (is_scratch && overlay(folder)) ||
			  ((!is_scratch || errno == ENOTDIR) && bind_at(path_of(ROOT "%s", folder), folder));
	}
	if (mounts)
		endmntent(mounts);
	return brought;
}

/* LAYERS lies beneath /dev, and is left behind. */
static bool bring_kernel_files(void)
{
	return mount(NULL, LAYERS, NULL, MS_UNBINDABLE, NULL) == 0 && bind_tree_at(ROOT "/dev", "/dev") &&
	       mount(NULL, LAYERS, NULL, MS_PRIVATE, NULL) == 0 && bind_tree_at(ROOT "/sys", "/sys") &&
	       mount_at(ROOT "/proc", "proc", NULL);
}

static bool enter_throw_away_root(void)
{
	/* A shared mount would carry the check's own out to the next one. */
	return mount(NULL, "/", NULL, MS_PRIVATE | MS_REC, NULL) == 0 &&
	       mount_at(LAYERS, "tmpfs", "mode=755") && overlay("/") && bring_kernel_files() &&
	       bring_other_mounts() && chdir(ROOT) == 0 && mount(".", "/", NULL, MS_MOVE, NULL) == 0 &&
	       chroot(".") == 0;
}

static int wait_for(pid_t child)
{
	int status = 0;

	/* As process 1 of its namespace, the caller also gets the orphans. */
	for (pid_t ended; (ended = wait(&status)) != child;)
		if (ended < 0 && errno != EINTR)
			refuse("wait for the check");
	return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status);
}

static long read_taint(void)
{
	char text[32] = "";
	int file = open("/proc/sys/kernel/tainted", O_RDONLY | O_CLOEXEC);

	(void)!read(file, text, sizeof(text) - 1);
	close(file);
	return atol(text);
}

static bool is_stacked_device(const char *path)
{
	if (strcmp(basename(path), basename(SCRATCH_LOOP)) == 0 && access(SCRATCH_DISK, F_OK) == 0)
		return false;
	return access(path_of("%s/loop", path), F_OK) == 0 || access(path_of("%s/dm", path), F_OK) == 0 ||
	       access(path_of("%s/md", path), F_OK) == 0;
}

/* True once nothing holds the disk, and nothing that is cached could be written into the next state. */
static bool release(const char *device)
{
	int disk = find_entry("/sys/block", "[dlm]*", is_stacked_device) ? -1 :
		   open(device, O_RDONLY | O_EXCL | O_CLOEXEC);
	bool released = disk >= 0 && ioctl(disk, BLKFLSBUF) == 0;

	close(disk);
	return released;
}

static _Noreturn void judge_guest(pid_t child, const char *device, long taint)
{
	int status = wait_for(child), polls = 0;

	while (!release(device) && ++polls < RELEASE_POLLS)
		usleep(RELEASE_POLL_MICROSECONDS);
	if (polls == RELEASE_POLLS)
		note_use("a check left the disk in use, or a device of its own");
	else if (read_taint() != taint)
		note_use("a check tainted the kernel");
	else
		dprintf(STDERR_FILENO, "clean\n");
	_exit(status);
}

void isolate_check(const char *disk)
{
	const char *device = path_of("/dev/%s", disk);
	long taint = read_taint();

	store_printed();
	read_partitions(device);
	setenv("MINIVMM_PRINTED", PRINTED, 1);

	pid_t child = syscall(SYS_clone, NAMESPACES | SIGCHLD, NULL, NULL, NULL, 0);
	bool has_namespaces = child >= 0;

	if (!has_namespaces) {
		note_use("this kernel lacks a kind of namespace");
		child = fork();
	}
	if (child < 0)
		refuse("start the check");
	if (child > 0)
		judge_guest(child, device, taint);
	if (has_namespaces && !enter_throw_away_root())
		note_use(path_of("the root cannot be covered with overlayfs: %m"));

	/* Process 1 ignores signals, so the check must be another. When this one ends, all the others do. */
	setsid();
	child = fork();
	if (child < 0)
		refuse("start the check");
	if (child > 0)
		_exit(wait_for(child));
	dup2(STDOUT_FILENO, STDERR_FILENO);
}

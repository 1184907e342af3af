// SPDX-License-Identifier: MIT
/* Process 1 of every guest, and of the lab: sets the machine up, serves the host, powers off. */
#include <fcntl.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "agent.h"
#include "devices.h"
#include "lab.h"
#include "power.h"
#include "root.h"
#include "system.h"

#define OPEN_FILE_LIMIT 65536

static void mount_kernel_file_systems(void)
{
	if (!mount_at("/dev", "devtmpfs", NULL) || !mount_at("/proc", "proc", NULL) ||
	    !mount_at("/sys", "sysfs", NULL))
		fail("cannot mount /dev, /proc and /sys. Build the kernel with CONFIG_DEVTMPFS, CONFIG_PROC_FS and CONFIG_SYSFS.");

	/* A small kernel may lack any of these. */
	mount_at("/dev/pts", "devpts", "ptmxmode=666");
	mount_at("/dev/shm", "tmpfs", "size=90%");
	mount_at("/sys/kernel/debug", "debugfs", NULL);
	mount_at("/sys/fs/cgroup", "cgroup2", NULL);

	(void)!symlink("/proc/self/fd", "/dev/fd");
	(void)!symlink("fd/0", "/dev/stdin");
	(void)!symlink("fd/1", "/dev/stdout");
	(void)!symlink("fd/2", "/dev/stderr");
}

/* Without a console the kernel opens none, and the channel would become a standard stream. */
static void occupy_standard_streams(void)
{
	for (int stream = 0; stream < 3; stream++)
		if (fcntl(stream, F_GETFD) < 0)
			open("/dev/null", O_RDWR);
}

static void set_what_commands_inherit(void)
{
	setenv("PATH", "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", 1);
	setenv("HOME", "/root", 1);
	setrlimit(RLIMIT_NOFILE, &(struct rlimit){ OPEN_FILE_LIMIT, OPEN_FILE_LIMIT });
	(void)!sethostname("minivmm", strlen("minivmm"));
	raise_loopback();
}

/* So that no load delays a signal or a ping, and a command's last words get out before a crash. */
static void outrank_commands(void)
{
	struct sched_param highest = { sched_get_priority_max(SCHED_FIFO) };

	sched_setscheduler(0, SCHED_FIFO | SCHED_RESET_ON_FORK, &highest);
}

int main(int argc, char **argv)
{
	if (argc < 1 || getpid() != 1)
		return EXIT_FAILURE;

	mount_kernel_file_systems();
	occupy_standard_streams();
	set_what_commands_inherit();
	open_channel();
	attach_disks();

	if (boot_option("minivmm.lab"))
		enter_lab();
	else if (boot_option("root"))
		enter_root_disk(boot_option("root"));

	if (boot_option("root") && boot_option("init")) {
		argv[0] = (char *)boot_option("init");
		execv(argv[0], argv);
		fail("cannot run init=%s from the root disk: %m", argv[0]);
	}

	outrank_commands();
	shut_down(serve_host());
}

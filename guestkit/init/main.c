// SPDX-License-Identifier: MIT
/* Process 1 of every guest, and of the lab: sets the machine up, serves the host, powers off. */
#include <fcntl.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "agent/agent.h"
#include "boot/devices.h"
#include "boot/expected_files.h"
#include "boot/kernel_files.h"
#include "boot/modules.h"
#include "boot/network.h"
#include "boot/root_disk.h"
#include "boot/switch_root.h"
#include "boot/waking.h"
#include "lab/lab.h"
#include "power.h"
#include "rootfolder/scratch.h"
#include "system.h"

#define OPEN_FILE_LIMIT 65536

/* Without a console the kernel opens none, and the channel would become a standard stream. */
static void occupy_standard_streams(void)
{
	for (int stream = 0; stream < 3; stream++)
		if (fcntl(stream, F_GETFD) < 0)
			open("/dev/null", O_RDWR);
}

static void set_what_commands_inherit(void)
{
	setenv("PATH", USUAL_PATH, 1);
	setenv("HOME", "/root", 1);
	setrlimit(RLIMIT_NOFILE, &(struct rlimit){ OPEN_FILE_LIMIT, OPEN_FILE_LIMIT });
	(void)!sethostname(HOST_NAME, strlen(HOST_NAME));
	raise_loopback();
}

/* So that no load delays a signal or a ping, and a command's last words get out before a crash. */
static void outrank_commands(void)
{
	struct sched_param highest = { sched_get_priority_max(SCHED_FIFO) };

	sched_setscheduler(0, SCHED_FIFO | SCHED_RESET_ON_FORK, &highest);
}

static void enter_root(char **init_arguments)
{
	if (!boot_option("root")) {
		enter_ram_root();
		return;
	}
	enter_root_disk(boot_option("root"));
	if (boot_option("init")) {
		if (access("/tmp", W_OK) < 0)
			mount_at("/tmp", "tmpfs", NULL);
		init_arguments[0] = (char *)boot_option("init");
		execv(init_arguments[0], init_arguments);
		fail("cannot run init=%s from the root disk: %m", init_arguments[0]);
	}
	setenv("PATH", USUAL_PATH ":" SPARE_TOOLS, 1);
}

static void set_up_guest(char **init_arguments)
{
	enter_root(init_arguments);
	/* Init cannot serve a module while it waits for one, and mounting bpf asks for one. */
	let_kernel_load_modules(false);
	mount_modules();
	make_module_nodes();
	set_device_modes();
	mount_other_file_systems();
	enable_cgroup_controllers();
	provide_expected_files();
	let_kernel_load_modules(true);
}

static void attach_devices(void)
{
	attach_entropy();
	attach_disks();
	attach_polling_transport();
	attach_network();
}

static void boot(char **init_arguments)
{
	open_channel();
	attach_devices();
	if (boot_option("minivmm.lab"))
		enter_lab();
	else
		set_up_guest(init_arguments);
}

/* All that needs no device comes first, so that it is done once. */
static void boot_to_be_saved(char **init_arguments)
{
	load_drivers_ahead(boot_option("minivmm.shares"), boot_option("minivmm.net"));
	if (boot_option("minivmm.scratch")) {
		load_scratch_drivers();
		make_scratch_loop();
	}
	if (boot_option("root")) {
		sleep_until_started();
		attach_devices();
		set_up_guest(init_arguments);
		return;
	}
	set_up_guest(init_arguments);
	let_kernel_load_modules(false);
	sleep_until_started();
	attach_devices();
	set_device_modes();
	name_resolver();
	let_kernel_load_modules(true);
}

int main(int argc, char **argv)
{
	if (argc < 1 || getpid() != 1)
		return EXIT_FAILURE;

	mount_basic_file_systems();
	occupy_standard_streams();
	set_what_commands_inherit();
	load_channel_drivers();
	if (boots_to_be_saved())
		boot_to_be_saved(argv);
	else
		boot(argv);

	outrank_commands();
	shut_down(serve_host());
}

// SPDX-License-Identifier: MIT
#include "builtins.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "agent/user.h"
#include "caches.h"
#include "clock.h"
#include "pack.h"
#include "ports/ports.h"
#include "powercut/record_mark.h"
#include "powercut/wrappers.h"
#include "processes.h"
#include "rootfolder/host_root.h"
#include "rootfolder/root_folder.h"
#include "shares.h"
#include "systemd.h"
#include "unpack.h"

static const struct {
	const char *name;
	int (*run)(char **arguments);
} builtins[] = {
	{ "admit-user", admit_user },
	{ "await-port", await_port },
	{ "await-systemd", await_systemd },
	{ "forget-files", forget_files },
	{ "ids", print_ids },
	{ "mount-root", enter_root_folder },
	{ "mount-shares", mount_shares },
	{ "pack", pack },
	{ "prepare-systemd", prepare_systemd },
	{ "processes", list_processes },
	{ "settle", settle },
	{ "shift-clock", shift_clock },
	{ "sync-disks", sync_disks },
	{ "unpack", unpack },
};

int run_built_in(char **arguments)
{
	/* No exec closes init's ends of the pipes, which would keep the other commands' open. */
	closefrom(STDERR_FILENO + 1);
	for (size_t i = 0; i < sizeof(builtins) / sizeof(*builtins); i++)
		if (strcmp(arguments[0], builtins[i].name) == 0)
			return builtins[i].run(arguments + 1);
	fprintf(stderr, "init has no command '%s'", arguments[0]);
	return EXIT_FAILURE;
}

char **enter_wrapper(char **arguments)
{
	closefrom(STDERR_FILENO + 1);
	return enter_power_cut_wrapper(arguments);
}

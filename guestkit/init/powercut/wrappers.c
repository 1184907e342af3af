// SPDX-License-Identifier: MIT
#include "wrappers.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "isolation.h"
#include "stamped_output.h"
#include "survey.h"
#include "system.h"

#define MOUNT_POINT "/mnt"
#define STATUS_NOT_MOUNTED 32

static void mount_disk(const char *disk, const char *type)
{
	mkdir(MOUNT_POINT, 0755);
	if (mount(path_of("/dev/%s", disk), MOUNT_POINT, type, 0, NULL) == 0)
		return;
	dprintf(STDERR_FILENO, "minivmm: the guest's kernel cannot mount /dev/%s as %s: %m\n", disk, type);
	_exit(STATUS_NOT_MOUNTED);
}

char **enter_power_cut_wrapper(char **arguments)
{
	const char *wrapper = arguments[0], *disk = arguments[1], *option = arguments[2];

	if (strcmp(wrapper, "stamp") == 0) {
		stamp_output(disk, strcmp(option, "output") != 0, strcmp(option, "commits") == 0);
	} else if (strcmp(wrapper, "mount") == 0) {
		mount_disk(disk, option);
		/* Whoever runs the workload may write there. */
		chmod(MOUNT_POINT, 0777);
	} else {
		isolate_check(disk);
		if (strcmp(wrapper, "survey") == 0)
			survey_files(getenv("MINIVMM_PRINTED"));
		if (strcmp(option, "-") != 0)
			mount_disk(disk, option);
	}
	return arguments + 3;
}

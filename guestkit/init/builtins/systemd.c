// SPDX-License-Identifier: MIT
#include "systemd.h"

#include <fcntl.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "boot/mount_point.h"
#include "shares.h"
#include "system.h"

/* These outrank /etc. */
#define UNITS "/run/systemd/system.control"
#define GENERATORS "/run/systemd/system-generators"

#define SYSTEMD_FOLDERS "{/etc,/usr/local/lib,/usr/lib,/lib}/systemd"
/* The last ones are other names of multi-user.target. */
#define BOOT_TARGETS \
	"{sysinit,basic,sockets,timers,paths,local-fs,remote-fs,swap,getty,network,network-online,multi-user,default,runlevel[234]}"

#define POLL_MICROSECONDS 50000

/* They would cover or clean out what was shared or copied into /tmp, or take the console. */
static const char *const never_started[] = {
	"tmp.mount", "systemd-tmpfiles-clean.timer", "serial-getty@ttyS0.service", "console-getty.service", NULL,
};

/* All that boots on the host's root. */
static const char *const essential[] = {
	"systemd-journald.service", "systemd-journald.socket", "systemd-journald-dev-log.socket",
	"systemd-tmpfiles-setup.service", "dbus.socket", NULL,
};

/* These only describe services. The others would act on the host's fstab, its disks and its cloud. */
static const char *const harmless_generators[] = { "systemd-sysv-generator", "postgresql-generator", NULL };

static const char keep_files[] = "[Service]\nExecStart=\nExecStart=systemd-tmpfiles --create --boot --exclude-prefix=/dev\n";

const char *find_init(const char *name)
{
	static const char *const places[] = { "/usr/lib/systemd/systemd", "/lib/systemd/systemd", NULL };
	const char *const *place = places;

	if (strcmp(name, "systemd"))
		return name;
	while (*place && access(*place, X_OK) < 0)
		place++;
	return *place;
}

bool is_systemd(const char *program)
{
	char real[PATH_MAX];

	return program && realpath(program, real) && strcmp(basename(real), "systemd") == 0;
}

/* It would otherwise take the name in /etc/hostname. */
void set_systemd_variables(void)
{
	char line[PATH_MAX] = "", name[HOST_NAME_MAX + 1] = "";
	int file = open("/proc/cmdline", O_RDONLY | O_CLOEXEC);

	(void)!read(file, line, sizeof(line) - 1);
	close(file);
	*strchrnul(line, '\n') = '\0';
	gethostname(name, sizeof(name));
	setenv("SYSTEMD_PROC_CMDLINE", path_of("systemd.hostname=%s systemd.firstboot=no %s", name, line), 1);
}

static bool is_listed(const char *name, const char *const *names)
{
	while (*names && strcmp(*names, name))
		names++;
	return *names;
}

static void mask(const char *folder, const char *name)
{
	mkdir(folder, 0755);
	(void)!symlink("/dev/null", path_of("%s/%s", folder, name));
}

static void for_each_path(const char *pattern, void (*visit)(char *path))
{
	glob_t found = { 0 };

	glob(pattern, GLOB_BRACE | GLOB_NOSORT, NULL, &found);
	for (size_t i = 0; i < found.gl_pathc; i++)
		visit(found.gl_pathv[i]);
	globfree(&found);
}

/* Only the target's wish is masked, so the unit can still be started. */
static void mask_wish(char *path)
{
	char *unit = strrchr(path, '/');

	*unit++ = '\0';
	if (!is_listed(unit, essential))
		mask(path_of(UNITS "/%s", basename(path)), unit);
}

static void mask_script(char *path)
{
	mask(UNITS "/multi-user.target.wants", path_of("%s.service", basename(path)));
}

static void mask_generator(char *path)
{
	if (!is_listed(basename(path), harmless_generators))
		mask(GENERATORS, basename(path));
}

static void leave_host_services_stopped(void)
{
	for_each_path(SYSTEMD_FOLDERS "/system/" BOOT_TARGETS ".target.{wants,requires,upholds}/*", mask_wish);
	for_each_path(SYSTEMD_FOLDERS "/system-generators/*", mask_generator);
	for_each_path("/etc/init.d/*", mask_script);
	(void)!symlink("multi-user.target", UNITS "/default.target");
	/* The host's journal is not this machine's. And a host that is a container does not make the guest one. */
	mount("tmpfs", "/var/log/journal", "tmpfs", 0, "mode=755");
	unlink("/.dockerenv");
}

/* Systemd would mount its own later, over the shares and the copies that are there by then. */
static void provide_run(char **shares)
{
	struct stat run, root;
	int old = open("/run", O_PATH | O_DIRECTORY);

	if (fstat(old, &run) == 0 && stat("/", &root) == 0 && run.st_dev != root.st_dev)
		return;
	if (!make_mount_point("/run", POINT_FOLDER) || !mount_at("/run", "tmpfs", "mode=755"))
		refuse("/run cannot be mounted: %m. Add that folder to the root.");
	for (; *shares; shares++) {
		if (!is_within(*shares, "/run"))
			continue;

		const char *hidden = path_of("/proc/self/fd/%d%s", old, *shares + strlen("/run"));

		if (stat(hidden, &run) == 0 && make_mount_point(*shares, S_ISDIR(run.st_mode) ? POINT_FOLDER : POINT_FILE))
			mount(hidden, *shares, NULL, MS_BIND | MS_REC, NULL);
	}
}

static void spare_temporary_files(void)
{
	mkdir(UNITS "/systemd-tmpfiles-setup.service.d", 0755);

	FILE *file = fopen(UNITS "/systemd-tmpfiles-setup.service.d/minivmm.conf", "we");

	if (!file || fputs(keep_files, file) < 0 || fclose(file))
		refuse("its settings cannot be written to /run: %m. Give the guest more --memory.");
}

int prepare_systemd(char **arguments)
{
	if (!is_systemd(find_init(arguments[0])))
		return EXIT_SUCCESS;
	provide_run(arguments + 2);
	make_mount_point(UNITS, POINT_FOLDER);
	for (const char *const *unit = never_started; *unit; unit++)
		mask(UNITS, *unit);
	spare_temporary_files();
	if (strcmp(arguments[1], "host") == 0)
		leave_host_services_stopped();
	return EXIT_SUCCESS;
}

int await_systemd(char **arguments)
{
	if (!is_systemd(find_init(arguments[0])))
		return dprintf(STDOUT_FILENO, "running") < 0;
	while (access("/run/systemd/private", F_OK) < 0)
		usleep(POLL_MICROSECONDS);
	execlp("systemctl", "systemctl", "is-system-running", "--wait", NULL);
	refuse("systemctl cannot be run: %m.");
}

// SPDX-License-Identifier: MIT
#include "processes.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "system.h"

#define TEXT_SIZE 256
#define PF_KTHREAD 0x00200000

/* What a call's arguments say about the thing that it waits for. */
enum subject { NOTHING, DESCRIPTOR, FIRST_PATH, SECOND_PATH };

#define CALL(name, subject) { SYS_##name, #name, subject }

static const struct {
	long number;
	const char *name;
	enum subject subject;
} calls[] = {
	CALL(read, DESCRIPTOR), CALL(readv, DESCRIPTOR), CALL(pread64, DESCRIPTOR), CALL(preadv, DESCRIPTOR),
	CALL(write, DESCRIPTOR), CALL(writev, DESCRIPTOR), CALL(pwrite64, DESCRIPTOR), CALL(pwritev, DESCRIPTOR),
	CALL(recvfrom, DESCRIPTOR), CALL(recvmsg, DESCRIPTOR), CALL(sendto, DESCRIPTOR), CALL(sendmsg, DESCRIPTOR),
	CALL(accept, DESCRIPTOR), CALL(accept4, DESCRIPTOR), CALL(connect, DESCRIPTOR), CALL(close, NOTHING),
	CALL(fsync, DESCRIPTOR), CALL(fdatasync, DESCRIPTOR), CALL(syncfs, DESCRIPTOR), CALL(sync, NOTHING),
	CALL(flock, DESCRIPTOR), CALL(fcntl, DESCRIPTOR), CALL(ioctl, DESCRIPTOR), CALL(getdents64, DESCRIPTOR),
	CALL(splice, DESCRIPTOR), CALL(sendfile, DESCRIPTOR), CALL(open, FIRST_PATH), CALL(openat, SECOND_PATH),
	CALL(mount, SECOND_PATH), CALL(umount2, FIRST_PATH), CALL(execve, FIRST_PATH), CALL(futex, NOTHING),
	CALL(poll, NOTHING), CALL(ppoll, NOTHING), CALL(select, NOTHING), CALL(pselect6, NOTHING),
	CALL(epoll_wait, NOTHING), CALL(epoll_pwait, NOTHING), CALL(io_getevents, NOTHING), CALL(getrandom, NOTHING),
	CALL(wait4, NOTHING), CALL(waitid, NOTHING), CALL(vfork, NOTHING), CALL(clone, NOTHING),
	CALL(nanosleep, NOTHING), CALL(clock_nanosleep, NOTHING), CALL(pause, NOTHING), CALL(restart_syscall, NOTHING),
	CALL(rt_sigsuspend, NOTHING), CALL(rt_sigtimedwait, NOTHING), CALL(msgrcv, NOTHING), CALL(semtimedop, NOTHING),
};

/* Tabs and line ends would break the listing. */
static void flatten(char *text, ssize_t length)
{
	for (ssize_t i = 0; i < length; i++)
		if ((unsigned char)text[i] < ' ')
			text[i] = ' ';
	text[length > 0 ? length : 0] = '\0';
}

static ssize_t read_at(const char *thread, const char *name, off_t offset, char text[TEXT_SIZE])
{
	int file = open(path_of("%s/%s", thread, name), O_RDONLY | O_CLOEXEC);
	ssize_t length = pread(file, text, TEXT_SIZE - 1, offset);

	close(file);
	return length;
}

static char *read_text(const char *thread, const char *name, char text[TEXT_SIZE])
{
	flatten(text, read_at(thread, name, 0, text));
	return text;
}

static void name_subject(const char *thread, enum subject subject, const unsigned long *arguments,
			 char text[TEXT_SIZE])
{
	ssize_t length = 0;

	if (subject == DESCRIPTOR) {
		length = readlink(path_of("%s/fd/%d", thread, (int)arguments[0]), text, TEXT_SIZE - 1);
	} else if (subject != NOTHING) {
		length = read_at(thread, "mem", arguments[subject == SECOND_PATH], text);
		length = length > 0 ? strnlen(text, length) : 0;
	}
	flatten(text, length);
}

static void print_call(const char *thread)
{
	char text[TEXT_SIZE];
	unsigned long arguments[2];
	long number;

	if (sscanf(read_text(thread, "syscall", text), "%ld %lx %lx", &number, &arguments[0], &arguments[1]) != 3 ||
	    number < 0)
		return;
	for (size_t i = 0; i < sizeof(calls) / sizeof(*calls); i++) {
		if (calls[i].number != number)
			continue;
		name_subject(thread, calls[i].subject, arguments, text);
		printf(*text ? "%s(%s)" : "%s%s", calls[i].name, text);
		return;
	}
	printf("system call %ld", number);
}

static void print_thread(pid_t process, const char *thread)
{
	char status[TEXT_SIZE], text[TEXT_SIZE], state;
	char *name = strchr(read_text(thread, "stat", status), '(');
	char *name_end = strrchr(status, ')');
	unsigned flags;
	int parent;

	if (!name || !name_end || sscanf(name_end, ") %c %d %*d %*d %*d %*d %u", &state, &parent, &flags) != 3)
		return;
	if (flags & PF_KTHREAD && state != 'D')
		return;
	printf("%d\t%d\t%c\t", process, parent, state);
	if (!(flags & PF_KTHREAD))
		print_call(thread);
	printf("\t%s\t", read_text(thread, "wchan", text));
	*name_end = '\0';
	printf("%s\n", *read_text(thread, "cmdline", text) ? text : name + 1);
}

static void print_process(pid_t process)
{
	DIR *threads = opendir(path_of("/proc/%d/task", process));

	if (!threads)
		return;
	for (const struct dirent *entry; (entry = readdir(threads));)
		if (atoi(entry->d_name) > 0)
			print_thread(process, path_of("/proc/%d/task/%s", process, entry->d_name));
	closedir(threads);
	/* Reading the next one may block for as long as that is stuck. */
	fflush(stdout);
}

int list_processes(char **arguments)
{
	DIR *all = opendir("/proc");

	(void)arguments;
	/* What has hung may be a crowd of busy loops. */
	setpriority(PRIO_PROCESS, 0, PRIO_MIN);
	for (const struct dirent *entry; all && (entry = readdir(all));)
		if (atoi(entry->d_name) > 0 && atoi(entry->d_name) != getpid())
			print_process(atoi(entry->d_name));
	return all ? EXIT_SUCCESS : EXIT_FAILURE;
}

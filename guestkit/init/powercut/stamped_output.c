// SPDX-License-Identifier: MIT
/*
 * A pipe would let the writer go on to its next request before we had read the mark. So the output
 * is one file of a FUSE file system, and the mark is read while the writer waits in write().
 */
#include "stamped_output.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "record_mark.h"
#include "system.h"

#define POINT "/dev/.output"
#define MAX_WRITE (128 * 1024)
#define MINOR_VERSION 31
#define STATUS_REFUSED 125

static int fuse, marks;

static _Noreturn void refuse(const char *action)
{
	dprintf(STDERR_FILENO, "minivmm: cannot %s: %m\n", action);
	_exit(STATUS_REFUSED);
}

static void reply(const struct fuse_in_header *request, int error, const void *body, size_t length)
{
	struct fuse_out_header header = { sizeof(header) + length, -error, request->unique };

	(void)!writev(fuse, (struct iovec[]){ { &header, sizeof(header) }, { (void *)body, length } }, 2);
}

#define reply_with(request, type, ...) reply(request, 0, &(type){ __VA_ARGS__ }, sizeof(type))

static void relay(const struct fuse_write_in *written)
{
	struct output_stamp stamp = { read_mark(marks), written->size };
	struct iovec parts[] = { { &stamp, sizeof(stamp) }, { (void *)(written + 1), written->size } };

	if (writev(STDOUT_FILENO, parts, 2) != (ssize_t)(sizeof(stamp) + written->size))
		refuse("pass the workload's output on");
}

/* False once nobody has the file open. */
static bool serve_request(void)
{
	static uint64_t buffer[(MAX_WRITE + FUSE_MIN_READ_BUFFER) / sizeof(uint64_t)];
	const struct fuse_in_header *request = (void *)buffer;
	const struct fuse_write_in *written = (void *)(request + 1);

	if (read(fuse, buffer, sizeof(buffer)) < 0)
		return errno != ENODEV && errno != ECONNABORTED;
	switch (request->opcode) {
	case FUSE_INIT:
		reply_with(request, struct fuse_init_out, .major = FUSE_KERNEL_VERSION,
			   .minor = MINOR_VERSION, .flags = FUSE_BIG_WRITES, .max_write = MAX_WRITE);
		break;
	case FUSE_GETATTR:
	case FUSE_SETATTR:
		reply_with(request, struct fuse_attr_out,
			   .attr = { .ino = FUSE_ROOT_ID, .mode = S_IFREG | 0666, .nlink = 1 });
		break;
	case FUSE_OPEN:
		reply_with(request, struct fuse_open_out,
			   .open_flags = FOPEN_DIRECT_IO | FOPEN_NONSEEKABLE | FOPEN_STREAM);
		break;
	case FUSE_WRITE:
		relay(written);
		reply_with(request, struct fuse_write_out, .size = written->size);
		break;
	case FUSE_FORGET:
	case FUSE_BATCH_FORGET:
	case FUSE_INTERRUPT:
		break;
	default:
		reply(request, ENOSYS, NULL, 0);
	}
	return true;
}

static _Noreturn void serve_until_exit(pid_t child, const sigset_t *child_signal)
{
	struct pollfd watches[] = { { fuse, POLLIN, 0 }, { signalfd(-1, child_signal, 0), POLLIN, 0 } };
	struct signalfd_siginfo signal;
	int status;

	for (;;) {
		if (poll(watches, 2, -1) < 0)
			continue;
		if (watches[0].revents && !serve_request())
			watches[0].fd = -1;
		if (watches[1].revents && read(watches[1].fd, &signal, sizeof(signal)) > 0 &&
		    waitpid(child, &status, WNOHANG) == child)
			_exit(WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status));
	}
}

void stamp_output(const char *disk)
{
	sigset_t blocked, child_signal, before;

	marks = open_marks(disk);
	if (marks < 0)
		refuse("read the serial number of the disk under test");
	mknod(POINT, S_IFREG | 0600, 0);
	fuse = open("/dev/fuse", O_RDWR | O_NONBLOCK | O_CLOEXEC);
	if (fuse < 0 || mount("output", POINT, "fuse", 0,
			      path_of("fd=%d,rootmode=100000,user_id=0,group_id=0,allow_other", fuse)) < 0)
		refuse("follow the workload's output without FUSE. Build the kernel with CONFIG_FUSE_FS");

	/* A workload that signals its process group means only its own processes. */
	sigfillset(&blocked);
	sigprocmask(SIG_BLOCK, &blocked, &before);
	sigemptyset(&child_signal);
	sigaddset(&child_signal, SIGCHLD);

	pid_t child = fork();

	if (child > 0)
		serve_until_exit(child, &child_signal);
	close(fuse);
	sigprocmask(SIG_SETMASK, &before, NULL);

	int output = child < 0 ? -1 : open(POINT, O_WRONLY | O_CLOEXEC);

	if (output < 0 || dup2(output, STDOUT_FILENO) < 0)
		refuse("open the workload's output");
	umount2(POINT, MNT_DETACH);
	unlink(POINT);
}

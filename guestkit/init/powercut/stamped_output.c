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

#include "call_tracer.h"
#include "file_call.h"
#include "record_mark.h"
#include "system.h"

#define POINT "/dev/.output"
#define MAX_WRITE (128 * 1024)
#define MINOR_VERSION 31
#define STATUS_REFUSED 125

/* The tracer's calls wait in a pipe, since passing each on by itself would cost two task switches. */
#define CALLS_PIPE_BYTES (1024 * 1024)
#define CALLS_INTERVAL_MS 100

static int fuse, marks, calls = -1;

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

/* Each call went into the pipe in one piece, so an empty pipe is never in the middle of one. */
static void relay_calls(void)
{
	static char buffer[64 * 1024];

	for (ssize_t length; calls >= 0 && (length = read(calls, buffer, sizeof(buffer))) > 0;)
		if (write(STDOUT_FILENO, buffer, length) != length)
			refuse("pass the workload's calls on");
}

static void relay(enum stamp_kind kind, const void *bytes, uint32_t length)
{
	relay_calls();

	struct output_stamp stamp = { read_mark(marks), length, kind };
	struct iovec parts[] = { { &stamp, sizeof(stamp) }, { (void *)bytes, length } };

	if (writev(STDOUT_FILENO, parts, 2) != (ssize_t)(sizeof(stamp) + length))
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
		relay(STAMP_PRINTED, written + 1, written->size);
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

static _Noreturn void end_as(int status)
{
	/* The tracer has a last word. */
	fcntl(calls, F_SETFL, 0);
	relay(STAMP_EXITED, NULL, 0);
	_exit(WIFSIGNALED(status) ? 128 + WTERMSIG(status) : WEXITSTATUS(status));
}

static _Noreturn void serve_until_exit(pid_t child, const sigset_t *child_signal)
{
	struct pollfd watches[] = { { fuse, POLLIN, 0 }, { signalfd(-1, child_signal, 0), POLLIN, 0 } };
	struct signalfd_siginfo signal;
	int status;

	for (;;) {
		int ready = poll(watches, 2, calls < 0 ? -1 : CALLS_INTERVAL_MS);

		if (ready == 0)
			relay_calls();
		if (ready <= 0)
			continue;
		if (watches[0].revents && !serve_request())
			watches[0].fd = -1;
		if (watches[1].revents && read(watches[1].fd, &signal, sizeof(signal)) > 0 &&
		    waitpid(child, &status, WNOHANG) == child)
			end_as(status);
	}
}

/* It starts once the child has said, by closing its end of `ready`, that our own mount is gone. */
static void start_tracer(struct tracing *tracing, int ready)
{
	int ends[2];
	char nothing;

	if (pipe2(ends, O_CLOEXEC) < 0)
		refuse("follow the workload's calls");
	fcntl(ends[0], F_SETPIPE_SZ, CALLS_PIPE_BYTES);
	fcntl(ends[0], F_SETFL, O_NONBLOCK);
	calls = ends[0];
	tracing->output = ends[1];
	if (fork() == 0) {
		close(fuse);
		close(calls);
		(void)!read(ready, &nothing, 1);
		trace_calls(tracing);
	}
	close(ends[1]);
}

void stamp_output(const char *disk, bool follows_calls, bool commits)
{
	sigset_t blocked, child_signal, before;
	int ready[2], go[2];
	char nothing;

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

	pid_t child = pipe2(ready, O_CLOEXEC) == 0 && pipe2(go, O_CLOEXEC) == 0 ? fork() : -1;

	if (child > 0) {
		close(ready[1]);
		if (follows_calls)
			start_tracer(&(struct tracing){ .disk = disk, .workload = child, .go = go[1], .commits = commits }, ready[0]);
		close(go[1]);
		serve_until_exit(child, &child_signal);
	}
	close(fuse);
	sigprocmask(SIG_SETMASK, &before, NULL);

	int output = child < 0 ? -1 : open(POINT, O_WRONLY | O_CLOEXEC);

	if (output < 0 || dup2(output, STDOUT_FILENO) < 0)
		refuse("open the workload's output");
	umount2(POINT, MNT_DETACH);
	unlink(POINT);
	close(ready[1]);
	close(go[1]);
	(void)!read(go[0], &nothing, 1);
}

// SPDX-License-Identifier: MIT
#include "call_tracer.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#include <linux/audit.h>

#include "call_decoder.h"
#include "disk_files.h"
#include "early_commit.h"
#include "record_mark.h"
#include "system.h"

/* Each call costs two stops, so a long workload is let go. */
#define MAX_CALLS 200000

#define OPTIONS (PTRACE_O_TRACESYSGOOD | PTRACE_O_TRACEFORK | PTRACE_O_TRACEVFORK | PTRACE_O_TRACECLONE | PTRACE_O_TRACEEXEC)
#define CALL_STOP (SIGTRAP | 0x80)

static struct task {
	struct task *next;
	struct traced_call traced;
} *tasks;

static const struct tracing *setting;
static int marks;

static bool send_call(const struct file_call *call, const char *name, const char *path, const char *old_path)
{
	struct output_stamp stamp = { .mark = read_mark(marks), .kind = STAMP_CALL };
	struct iovec parts[] = {
		{ &stamp, sizeof(stamp) },
		{ (void *)call, sizeof(*call) },
		{ (void *)name, strlen(name) + 1 },
		{ (void *)path, strlen(path) + 1 },
		{ (void *)old_path, strlen(old_path) + 1 },
	};

	stamp.length = sizeof(*call) + parts[2].iov_len + parts[3].iov_len + parts[4].iov_len;
	return sizeof(stamp) + stamp.length <= PIPE_BUF && writev(setting->output, parts, 5) > 0;
}

/* The kernel lets go of every task when their tracer ends. */
static _Noreturn void leave(const char *reason)
{
	struct file_call end = { .kind = CALL_END };

	for (const struct task *task = tasks; task; task = task->next)
		end.length++;
	send_call(&end, reason, "", "");
	_exit(EXIT_SUCCESS);
}

static void report(const struct file_call *call, const char *name, const char *path, const char *old_path)
{
	if (!send_call(call, name, path, old_path))
		leave("it uses a very long path");
	if (!call->error)
		note_for_commit(call);
}

/* Init serves the kernel's modules, and is never traced. */
static bool may_have_traced_server(const struct mount *mount)
{
	if (strcmp(mount->type, "fuse") == 0)
		return strcmp(mount->source, "modules") != 0;
	return strncmp(mount->type, "fuse.", 5) == 0 || strcmp(mount->type, "fuseblk") == 0 ||
	       strncmp(mount->type, "nfs", 3) == 0;
}

static void report_mounts(void)
{
	for (const struct mount *each = read_mounts(setting->disk); each->folder; each++) {
		/* We would wait for its server, and the server for us. */
		if (may_have_traced_server(each))
			leave("it has a FUSE or NFS mount");
		if (each->is_on_disk)
			report(&(struct file_call){ .kind = CALL_MOUNT, .file = identify(each->folder, true) },
			       each->type, each->folder, each->source);
	}
}

static struct task **place_of(pid_t id)
{
	struct task **place = &tasks;

	while (*place && (*place)->traced.task != id)
		place = &(*place)->next;
	return place;
}

static struct traced_call *call_of(pid_t id)
{
	struct task **place = place_of(id);

	if (!*place && !(*place = calloc(1, sizeof(**place))))
		leave("the guest is short of memory");
	(*place)->traced.task = id;
	return &(*place)->traced;
}

static void forget(pid_t id)
{
	struct task **place = place_of(id), *gone = *place;

	if (gone)
		*place = gone->next;
	free(gone);
}

static void enter_call(struct traced_call *traced, const struct __ptrace_syscall_info *info)
{
	static int calls;

	if (++calls > MAX_CALLS)
		leave("it has made 200,000 system calls");
	if (info->arch != AUDIT_ARCH_X86_64)
		leave("it runs a 32-bit program");
	if (info->entry.nr == SYS_ptrace)
		leave("it uses ptrace itself");

	traced->number = info->entry.nr;
	memcpy(traced->arguments, info->entry.args, sizeof(traced->arguments));
	decode_entry(traced);
	if (traced->call.kind == CALL_NONE)
		return;
	if (setting->commits && would_hide_commit(&traced->call)) {
		struct file_call commit = { .kind = CALL_COMMIT, .began = read_mark(marks) };

		commit_names(setting->disk);
		report(&commit, "commit", "", "");
	}
	traced->call.began = read_mark(marks);
}

static void report_exchange(struct traced_call *traced)
{
	traced->call.kind = CALL_LINK;
	report(&traced->call, "exchange", traced->path, "");
	traced->call.file = identify(traced->old_path, false);
	report(&traced->call, "exchange", traced->old_path, "");
}

static void exit_call(struct traced_call *traced, int64_t result)
{
	if (traced->call.kind != CALL_NONE && decode_exit(traced, result)) {
		if (traced->exchanges)
			report_exchange(traced);
		else
			report(&traced->call, traced->name, traced->path, traced->old_path);
	}
	if (result == 0 && (traced->number == SYS_mount || traced->number == SYS_umount2 || traced->number == SYS_move_mount))
		report_mounts();
	traced->call.kind = CALL_NONE;
}

static void handle_call(struct traced_call *traced)
{
	struct __ptrace_syscall_info info;

	if (ptrace(PTRACE_GET_SYSCALL_INFO, traced->task, sizeof(info), &info) < 0) {
		if (errno != ESRCH)
			leave("its kernel is older than Linux 5.3");
	} else if (info.op == PTRACE_SYSCALL_INFO_ENTRY) {
		enter_call(traced, &info);
	} else if (info.op == PTRACE_SYSCALL_INFO_EXIT) {
		exit_call(traced, info.exit.rval);
	}
}

static void handle_stop(pid_t id, int status)
{
	struct traced_call *traced = call_of(id);
	int signal = WSTOPSIG(status), event = status >> 16;

	if (signal == CALL_STOP)
		handle_call(traced);
	if (event == PTRACE_EVENT_STOP && signal != SIGTRAP)
		ptrace(PTRACE_LISTEN, id, 0, 0);
	else
		ptrace(PTRACE_SYSCALL, id, 0, signal == CALL_STOP || event ? 0 : signal);
}

static bool seize(pid_t id)
{
	return ptrace(PTRACE_SEIZE, id, 0, OPTIONS) == 0 && ptrace(PTRACE_INTERRUPT, id, 0, 0) == 0;
}

static bool seize_thread(const char *folder)
{
	pid_t id = atoi(basename(folder));

	if (seize(id))
		call_of(id);
	return false;
}

/* A kernel thread has no program, and init's helpers have ours. */
static bool seize_if_users(const char *folder)
{
	struct stat ours, theirs;

	if (stat("/proc/self/exe", &ours) == 0 && stat(path_of("%s/exe", folder), &theirs) == 0 &&
	    (ours.st_dev != theirs.st_dev || ours.st_ino != theirs.st_ino) && strcmp(folder, "/proc/1"))
		find_entry(path_of("%s/task", folder), "*", seize_thread);
	return false;
}

void trace_calls(const struct tracing *tracing)
{
	setting = tracing;
	marks = open_marks(tracing->disk);
	report_mounts();
	if (!seize(tracing->workload))
		leave("its kernel refuses ptrace");
	find_entry("/proc", "[0-9]*", seize_if_users);
	close(tracing->go);

	for (;;) {
		int status;
		pid_t id = waitpid(-1, &status, __WALL);

		if (id > 0 && WIFSTOPPED(status))
			handle_stop(id, status);
		else if (id > 0)
			forget(id);
		if (id < 0 ? errno != EINTR : id == tracing->workload && !WIFSTOPPED(status))
			leave("");
	}
}

// SPDX-License-Identifier: MIT
#include "call_decoder.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/mount.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

#include "disk_files.h"
#include "system.h"

/* Of <linux/fs.h>, which some C libraries cannot have beside <sys/mount.h>. */
#define FREEZE_REQUEST _IOWR('X', 119, int)
#define CLONE_REQUEST _IOW(0x94, 9, int)

#define MAX_HASHED_BYTES (4 << 20)

/* In the table: the call has no such argument. */
#define NO (-1)

/* Where a call has its file: as a descriptor, as a path, or as a path from a folder's descriptor. */
static const struct shape {
	uint64_t number;
	const char *name;
	enum call_kind kind;
	int descriptor, path;
} shapes[] = {
	{ SYS_write, "write", CALL_WRITE, 0, NO },
	{ SYS_pwrite64, "write", CALL_WRITE, 0, NO },
	{ SYS_writev, "write", CALL_WRITE, 0, NO },
	{ SYS_pwritev, "write", CALL_WRITE, 0, NO },
	{ SYS_pwritev2, "write", CALL_WRITE, 0, NO },
	{ SYS_sendfile, "sendfile", CALL_WRITE, 0, NO },
	{ SYS_splice, "splice", CALL_WRITE, 2, NO },
	{ SYS_copy_file_range, "copy_file_range", CALL_WRITE, 2, NO },
	{ SYS_fsync, "fsync", CALL_SYNC_FILE, 0, NO },
	{ SYS_fdatasync, "fdatasync", CALL_SYNC_FILE, 0, NO },
	{ SYS_syncfs, "syncfs", CALL_SYNC_ALL, 0, NO },
	{ SYS_sync, "sync", CALL_SYNC_ALL, NO, NO },
	{ SYS_umount2, "umount", CALL_SYNC_ALL, NO, 0 },
	{ SYS_mount, "remount", CALL_SYNC_ALL, NO, 1 },
	{ SYS_ioctl, "fsfreeze", CALL_SYNC_ALL, 0, NO },
	{ SYS_ioctl, "reflink", CALL_OPAQUE, 0, NO },
	{ SYS_open, "create", CALL_CREATE, NO, 0 },
	{ SYS_creat, "create", CALL_CREATE, NO, 0 },
	{ SYS_openat, "create", CALL_CREATE, 0, 1 },
	{ SYS_openat2, "create", CALL_CREATE, 0, 1 },
	{ SYS_mkdir, "mkdir", CALL_MAKE_FOLDER, NO, 0 },
	{ SYS_mkdirat, "mkdir", CALL_MAKE_FOLDER, 0, 1 },
	{ SYS_link, "link", CALL_LINK, NO, 1 },
	{ SYS_linkat, "link", CALL_LINK, 2, 3 },
	{ SYS_symlink, "symlink", CALL_LINK, NO, 1 },
	{ SYS_symlinkat, "symlink", CALL_LINK, 1, 2 },
	{ SYS_mknod, "mknod", CALL_LINK, NO, 0 },
	{ SYS_mknodat, "mknod", CALL_LINK, 0, 1 },
	{ SYS_rename, "rename", CALL_RENAME, NO, 1 },
	{ SYS_renameat, "rename", CALL_RENAME, 2, 3 },
	{ SYS_renameat2, "rename", CALL_RENAME, 2, 3 },
	{ SYS_unlink, "unlink", CALL_REMOVE, NO, 0 },
	{ SYS_unlinkat, "unlink", CALL_REMOVE, 0, 1 },
	{ SYS_rmdir, "rmdir", CALL_REMOVE, NO, 0 },
	{ SYS_truncate, "truncate", CALL_TRUNCATE, NO, 0 },
	{ SYS_ftruncate, "truncate", CALL_TRUNCATE, 0, NO },
	{ SYS_mmap, "mmap", CALL_OPAQUE, 4, NO },
	{ SYS_fallocate, "fallocate", CALL_OPAQUE, 0, NO },
	{ SYS_io_uring_setup, "io_uring", CALL_UNSEEN, NO, NO },
	{ SYS_io_setup, "AIO", CALL_UNSEEN, NO, NO },
};

static ssize_t peek(const struct traced_call *traced, uint64_t address, void *into, size_t length)
{
	return process_vm_readv(traced->task, &(struct iovec){ into, length }, 1,
				&(struct iovec){ (void *)address, length }, 1, 0);
}

static uint64_t peek_number(const struct traced_call *traced, uint64_t address)
{
	uint64_t number = 0;

	peek(traced, address, &number, sizeof(number));
	return number;
}

static uint64_t open_flags(const struct traced_call *traced)
{
	switch (traced->number) {
	case SYS_creat:
		return O_CREAT | O_TRUNC;
	case SYS_open:
		return traced->arguments[1];
	case SYS_openat:
		return traced->arguments[2];
	default:
		return peek_number(traced, traced->arguments[2]);
	}
}

/* Some calls matter only with certain flags. */
static bool matters(const struct traced_call *traced, const struct shape *shape)
{
	const uint64_t *arguments = traced->arguments;

	switch (shape->number) {
	case SYS_mmap:
		return arguments[2] & PROT_WRITE && arguments[3] & MAP_SHARED && !(arguments[3] & MAP_ANONYMOUS);
	case SYS_fallocate:
		return arguments[1] & ~FALLOC_FL_KEEP_SIZE;
	case SYS_mount:
		return arguments[3] & MS_REMOUNT && arguments[3] & MS_RDONLY;
	case SYS_ioctl:
		return (uint32_t)arguments[1] == (shape->kind == CALL_SYNC_ALL ? FREEZE_REQUEST : CLONE_REQUEST);
	default:
		return shape->kind != CALL_CREATE || open_flags(traced) & (O_CREAT | O_TRUNC);
	}
}

static bool read_link(const char *link, char *target)
{
	ssize_t length = readlink(link, target, PATH_MAX - 1);

	target[MAX(length, 0)] = '\0';
	return length > 0;
}

/* The path from our root, with no link in it but for its last name, unless `follow` is set. */
static bool resolve(const char *path, bool follow, char *resolved)
{
	char folder[PATH_MAX], real[PATH_MAX];
	char *end = stpcpy(folder, path), *name = NULL;

	while (end > folder && end[-1] == '/')
		*--end = '\0';
	if (!follow && (name = strrchr(folder, '/')))
		*name++ = '\0';

	int opened = open(folder, O_PATH | O_CLOEXEC);
	bool found = opened >= 0 && read_link(path_of("/proc/self/fd/%d", opened), real);

	close(opened);
	if (found && name)
		format_path(resolved, "%s/%s", strcmp(real, "/") ? real : "", name);
	else if (found)
		strcpy(resolved, real);
	return found;
}

static bool find_path(const struct traced_call *traced, int folder_at, int path_at, bool follow, char *path)
{
	char given[PATH_MAX] = "", start[32];
	int folder = folder_at == NO ? AT_FDCWD : (int)traced->arguments[folder_at];

	/* A read that meets the end of the task's memory returns the part before it. */
	peek(traced, traced->arguments[path_at], given, sizeof(given) - 1);
	if (given[0] == '/' || folder == AT_FDCWD)
		strcpy(start, given[0] == '/' ? "root" : "cwd");
	else
		sprintf(start, "fd/%d", folder);
	/* These would name our own files. An open of one changes nothing on the disk. */
	if (is_within(given, "/proc") || is_within(given, "/dev"))
		return false;
	return resolve(path_of("/proc/%d/%s/%s", traced->task, start, given), follow, path);
}

static enum call_kind decode_open(struct traced_call *traced, const struct shape *shape)
{
	struct stat status;

	if (!find_path(traced, shape->descriptor, shape->path, true, traced->path))
		return find_path(traced, shape->descriptor, shape->path, false, traced->path) ? CALL_CREATE : CALL_NONE;
	if (!is_on_disk(traced->path) || !(open_flags(traced) & O_TRUNC) || stat(traced->path, &status) < 0)
		return CALL_NONE;
	traced->name = "truncate";
	return S_ISREG(status.st_mode) && status.st_size > 0 ? CALL_TRUNCATE : CALL_NONE;
}

static enum call_kind decode_path(struct traced_call *traced, const struct shape *shape)
{
	bool follows = shape->kind == CALL_TRUNCATE || shape->kind == CALL_SYNC_ALL;

	if (!find_path(traced, shape->descriptor, shape->path, follows, traced->path))
		return CALL_NONE;
	if (shape->kind == CALL_RENAME) {
		find_path(traced, shape->descriptor == NO ? NO : 0, shape->descriptor == NO ? 0 : 1, false, traced->old_path);
		traced->exchanges = shape->number == SYS_renameat2 && traced->arguments[4] & RENAME_EXCHANGE;
	}
	return shape->kind;
}

static enum call_kind decode_descriptor(struct traced_call *traced, const struct shape *shape)
{
	traced->descriptor = traced->arguments[shape->descriptor];

	const char *link = path_of("/proc/%d/fd/%d", traced->task, traced->descriptor);

	if (!read_link(link, traced->path) || !is_on_disk(traced->path))
		return CALL_NONE;
	traced->call.file = identify(link, true);
	return shape->kind;
}

void decode_entry(struct traced_call *traced)
{
	const struct shape *shape = shapes, *end = shapes + sizeof(shapes) / sizeof(*shapes);

	traced->call = (struct file_call){ .kind = CALL_NONE };
	while (shape < end && !(shape->number == traced->number && matters(traced, shape)))
		shape++;
	if (shape == end)
		return;

	traced->name = shape->name;
	traced->path[0] = traced->old_path[0] = '\0';
	traced->exchanges = false;
	if (shape->kind == CALL_TRUNCATE)
		traced->call.length = traced->arguments[1];
	if (shape->kind == CALL_CREATE)
		traced->call.kind = decode_open(traced, shape);
	else if (shape->path != NO)
		traced->call.kind = decode_path(traced, shape);
	else if (shape->descriptor != NO)
		traced->call.kind = decode_descriptor(traced, shape);
	else
		traced->call.kind = shape->kind;
	if (shape->path != NO && !is_on_disk(traced->path))
		traced->call.kind = CALL_NONE;
}

/* 0 if the bytes cannot be read. */
static uint64_t hash_buffer(const struct traced_call *traced, uint64_t hash, uint64_t address, size_t length)
{
	static char piece[64 * 1024];

	for (size_t done = 0, size; hash && done < length; done += size) {
		size = MIN(length - done, sizeof(piece));
		hash = peek(traced, address + done, piece, size) == (ssize_t)size ? hash_more(hash, piece, size) : 0;
	}
	return hash;
}

static uint64_t hash_written(const struct traced_call *traced, size_t length)
{
	uint64_t hash = HASH_START, next = traced->arguments[1];

	if (length > MAX_HASHED_BYTES || strcmp(traced->name, "write"))
		return 0;
	if (traced->number == SYS_write || traced->number == SYS_pwrite64)
		return hash_buffer(traced, hash, next, length);
	for (struct iovec part; length > 0; next += sizeof(part)) {
		if (peek(traced, next, &part, sizeof(part)) != sizeof(part))
			return 0;
		part.iov_len = MIN(part.iov_len, length);
		hash = hash_buffer(traced, hash, (uint64_t)part.iov_base, part.iov_len);
		length -= part.iov_len;
	}
	return hash;
}

/* Where the write ended. `position` is the descriptor's own, now. */
static int64_t end_of_write(const struct traced_call *traced, int64_t position, bool appends)
{
	int64_t given = traced->arguments[3];
	struct stat status;

	switch (traced->number) {
	case SYS_splice:
	case SYS_copy_file_range:
		return given ? (int64_t)peek_number(traced, given) : position;
	case SYS_pwrite64:
	case SYS_pwritev:
	case SYS_pwritev2:
		if (given < 0)
			return position;
		if (appends && stat(path_of("/proc/%d/fd/%d", traced->task, traced->descriptor), &status) == 0)
			return status.st_size;
		return given + traced->call.length;
	default:
		return position;
	}
}

static void decode_write(struct traced_call *traced, int64_t written)
{
	FILE *info = fopen(path_of("/proc/%d/fdinfo/%d", traced->task, traced->descriptor), "re");
	uint64_t own_flags = traced->number == SYS_pwritev2 ? traced->arguments[5] : 0;
	int64_t position;
	unsigned flags;

	if (info && fscanf(info, "pos: %jd flags: %o", &position, &flags) == 2) {
		traced->call.length = written;
		traced->call.offset = end_of_write(traced, position, flags & O_APPEND || own_flags & RWF_APPEND) - written;
		traced->call.hash = hash_written(traced, written);
		if (flags & O_DSYNC || own_flags & (RWF_DSYNC | RWF_SYNC))
			traced->call.kind = CALL_SYNCED_WRITE;
	} else {
		traced->call.kind = CALL_OPAQUE;
	}
	if (info)
		fclose(info);
}

bool decode_exit(struct traced_call *traced, int64_t result)
{
	struct file_call *call = &traced->call;

	if (result < 0) {
		call->error = -result;
		return call->error == EIO || call->error == EROFS || call->error == ENOSPC || call->error == EUCLEAN;
	}
	if (call->kind == CALL_WRITE)
		decode_write(traced, result);
	else if (!call->file && call->kind != CALL_REMOVE)
		call->file = identify(traced->path, false);
	return call->kind != CALL_WRITE || result > 0;
}

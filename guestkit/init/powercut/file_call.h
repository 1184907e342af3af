/* SPDX-License-Identifier: MIT */
/* What a recorded workload's standard output carries to the host: a stamp, then its bytes. */
#ifndef FILE_CALL_H
#define FILE_CALL_H

#include <stdint.h>

enum stamp_kind {
	STAMP_PRINTED,
	STAMP_CALL,
	STAMP_EXITED,
};

struct output_stamp {
	int32_t mark;
	uint32_t length;
	uint32_t kind;
};

enum call_kind {
	CALL_NONE,
	CALL_CREATE,
	CALL_MAKE_FOLDER,
	CALL_LINK,
	CALL_RENAME,
	CALL_REMOVE,
	CALL_TRUNCATE,
	CALL_WRITE,
	CALL_SYNCED_WRITE,
	CALL_SYNC_FILE,
	CALL_SYNC_ALL,
	CALL_OPAQUE, /* the file's bytes can change with no call, as through mmap */
	CALL_UNSEEN, /* any file can be written or synced with no call, as through io_uring */
	CALL_MOUNT,  /* its name is the type, and its other path the device */
	CALL_COMMIT, /* ours: see early_commit.h */
	CALL_END,    /* its name says why, if the workload goes on. Its length counts the tasks that are left */
};

/* Three strings follow it, each ended by NUL: the call's name, its path, and the path that it had before. */
struct file_call {
	uint64_t file;
	int64_t offset;
	int64_t length;
	uint64_t hash; /* of what was written, or 0 */
	int32_t began; /* the mark. The stamp has the one at its return */
	int32_t error;
	uint32_t kind;
	uint32_t reserved;
};

#endif

/* SPDX-License-Identifier: MIT */
/*
 * The command channel between the host and the guest's init: little-endian frames on one byte
 * stream. Commands run side by side. Each of their streams has a window of credit, so that a slow
 * reader holds up its own command and never the channel.
 */
#ifndef MINIVMM_CHANNEL_H
#define MINIVMM_CHANNEL_H

#include <stdint.h>

#define CHANNEL_VERSION 2

/* The most commands that run at once. */
#define CHANNEL_MAX_COMMANDS 256

/* The most bytes that a stream may have sent and not yet had credited back. */
#define CHANNEL_WINDOW (1024 * 1024)

/* The largest payload. FRAME_DATA may be larger, and FRAME_START holds a whole argument list. */
#define CHANNEL_MAX_PAYLOAD (32 * 1024 - 8)
#define CHANNEL_MAX_DATA (256 * 1024 - 8)
#define CHANNEL_MAX_START (4 * 1024 * 1024)

/* A command's three descriptors, and then its shared terminal. */
#define CHANNEL_STREAMS 4
#define CHANNEL_TERMINAL_STREAM 3

/* Set beside a status of 128 + N if signal N killed the command. */
#define CHANNEL_WAS_KILLED 0x100

enum frame_type {
	/* From the guest. */
	FRAME_READY = 1, /* uint32_t: CHANNEL_VERSION */
	FRAME_FAILED = 2, /* text: why the guest could not be set up */
	FRAME_NOTICE = 3, /* text: a warning for the user */
	FRAME_EXITED = 4, /* uint32_t: the status; a command's last frame */
	FRAME_PONG = 5,

	/* From either side. */
	FRAME_DATA = 6, /* a stream's bytes */
	FRAME_CREDIT = 7, /* uint32_t: how many bytes of a stream were consumed */

	/* From the host. */
	FRAME_START = 8, /* struct start_request */
	FRAME_CLOSE = 9, /* the host is done with a stream */
	FRAME_SIGNAL = 10, /* uint32_t: a signal for the command's process group */
	FRAME_RESIZE = 11, /* struct terminal_size */
	FRAME_PING = 12,
	FRAME_POWER_OFF = 13,

	/* A FUSE request about the kernel's modules, one at a time; then its reply, empty for none. */
	FRAME_MODULES = 14,

	/* A guest that starts from a saved state asks with no payload. The host sends a struct renewal. */
	FRAME_RENEW = 15,

	/*
	 * For a checkpoint: the guest answers with FRAME_PONG, and then sends nothing unasked until the
	 * host sends FRAME_RENEW, which it answers likewise.
	 */
	FRAME_PAUSE = 16,

	/* To a lab, once: struct lab_opening. It answers with FRAME_PONG. */
	FRAME_OPEN_LAB = 20,

	/*
	 * The host asks for a mark with no payload, and from the first one on it is sent the kernel's log.
	 * The guest's mark follows all that was logged before. It holds a uint32_t, the kernel's count of
	 * warnings and oopses, or nothing if the log cannot be read.
	 */
	FRAME_LOG_MARK = 24,
	FRAME_LOG_RECORDS = 25, /* whole lines of /dev/kmsg */
	FRAME_LOG_GAP = 26, /* records were overwritten before they were read */

	FRAME_STOPPED = 28, /* the command on a START_TERMINAL has stopped, and waits for SIGCONT */
	FRAME_INPUT_POSITION = 29, /* uint32_t: where the command left its KIND_FILE */

	/*
	 * Keys wait on the caller's terminal. The guest answers with RECORD_WANTS_KEYS once the command
	 * reads, or as soon as it has room if the uint32_t is 1. The host then sends one read of them.
	 */
	FRAME_OFFER_KEYS = 30,

	/* Each holds text that ends in NUL, and is answered with FRAME_PONG. */
	FRAME_HOST_NAME = 40,
	FRAME_OWN_INIT = 41, /* "systemd" or a path: see own_init.h */
};

struct frame_header {
	uint8_t type;
	uint8_t stream;
	uint16_t command; /* chosen by the host, and free again after FRAME_EXITED */
	uint32_t length; /* of the payload that follows */
};

struct renewal {
	int64_t seconds; /* since 1970 */
	int64_t nanoseconds;
	uint8_t seed[32];
};

struct terminal_size {
	uint16_t rows;
	uint16_t columns;
};

enum start_flags {
	START_TERMINAL = 1, /* the streams are a new pseudo-terminal */
	START_SEPARATE_ERROR = 2, /* ...except standard error, which stays a pipe */
	START_ON_CONSOLE = 4, /* the streams are the serial console */
	START_KIT_TOOL = 8, /* the program is an applet of the kit's busybox */
	START_BUILT_IN = 16, /* the program is one of init's own: see builtins.c */
	START_DETACHED = 32, /* the program runs on by itself: see detach.h */
	START_WRAPPED = 256, /* the first two arguments are a wrapper of builtins.c and its disk */
};

/* What a stream is, where neither START_TERMINAL nor START_ON_CONSOLE says. */
enum stream_kind {
	KIND_PIPE = 0,
	KIND_COUNTED_PIPE = 1, /* input for which credit means that the command has read it */
	KIND_FILE = 2, /* input that came whole with the request */
	KIND_NULL = 3,
	KIND_SAME_AS_OUTPUT = 4,
	KIND_SHARED_TERMINAL = 5,
};

struct resource_limit {
	uint64_t soft;
	uint64_t hard;
};

struct start_request {
	uint32_t flags;
	struct terminal_size size;
	uint32_t argument_count; /* 0 asks for a shell */
	uint32_t variable_count;
	uint8_t kinds[CHANNEL_STREAMS];
	uint32_t file_length, file_position;
	uint16_t umask;
	uint16_t limit_count; /* 0 keeps init's own limits and umask */
	/*
	 * The limits by their numbers, the bytes of a KIND_FILE, and then the strings: the folder, the
	 * user (empty for root), the arguments, then NAME=VALUE. Each ends in NUL.
	 */
	struct resource_limit limits[];
};

static inline char *request_file(const struct start_request *request)
{
	return (char *)&request->limits[request->limit_count];
}

static inline char *request_strings(const struct start_request *request)
{
	return request_file(request) + request->file_length;
}

/* The guest's half of CHANNEL_TERMINAL_STREAM is these, so that modes change in step with output. */
struct terminal_record {
	uint16_t kind;
	uint16_t value;
};

enum record_kind {
	RECORD_OUTPUT = 0, /* that many bytes follow */
	RECORD_MODES_OFF = 1, /* the command has switched off these of enum terminal_mode */
	RECORD_WANTS_KEYS = 2,
};

enum terminal_mode {
	MODE_ECHO = 1,
	MODE_LINES = 2,
	MODE_SIGNALS = 4,
	MODE_EXTENSIONS = 8,
	MODE_FLOW_CONTROL = 16,
	MODE_RETURN_AS_NEWLINE = 32,
	MODE_ADD_RETURNS = 64,
};

/* All that a lab learns of its caller. It may have been saved and restored before this. */
struct lab_opening {
	struct renewal renewal;
	uint32_t most_unwritten; /* bytes of its disks that it may have cached; 0 if it has none */
	uint32_t has_new_devices; /* on the PCI bus, since it booted */
	char kit[]; /* the kit's folder; empty if the lab is to mount nothing */
};

#endif

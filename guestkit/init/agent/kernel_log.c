// SPDX-License-Identifier: MIT
#include "kernel_log.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <syslog.h>
#include <unistd.h>

#include "channel.h"

/* No kernel gives a longer one. */
#define MAX_RECORD 8192

/* So that a flood leaves init time for its other work. */
#define RECORDS_IN_A_TURN 1024

/* More than a log of 32 MiB holds. It ends the wait for a flood that does not stop. */
#define RECORDS_BEFORE_A_MARK (1024 * 1024)

static int kernel_log = -1, warn_count = -1, oops_count = -1;

static void open_kernel_log(void)
{
	kernel_log = open("/dev/kmsg", O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	if (kernel_log < 0)
		return;
	lseek(kernel_log, 0, SEEK_END);
	warn_count = open("/sys/kernel/warn_count", O_RDONLY | O_CLOEXEC);
	oops_count = open("/sys/kernel/oops_count", O_RDONLY | O_CLOEXEC);
}

/* 0 on a kernel that is too old to count. */
static uint32_t read_count(int file)
{
	char text[32] = "";

	return pread(file, text, sizeof(text) - 1, 0) > 0 ? strtoul(text, NULL, 10) : 0;
}

/* Linux gives whatever a program writes to the log another facility than its own. */
static bool is_from_kernel(const char *record)
{
	return atoi(record) <= (LOG_KERN | LOG_DEBUG);
}

static void relay_records(int most)
{
	static char records[CHANNEL_MAX_PAYLOAD];
	size_t used = 0;

	for (bool more = true; more;) {
		char *record = records + used;
		ssize_t length = read(kernel_log, record, MAX_RECORD);
		bool overwritten = length < 0 && errno == EPIPE;
		/* The lines after a record's first name its device. */
		char *end = length > 0 ? memchr(record, '\n', length) : NULL;

		if (end && is_from_kernel(record))
			used += end + 1 - record;
		more = (length > 0 || overwritten) && --most > 0;
		if (used && (overwritten || !more || used + MAX_RECORD > sizeof(records))) {
			send_frame(FRAME_LOG_RECORDS, 0, 0, records, used);
			used = 0;
		}
		if (overwritten)
			send_frame(FRAME_LOG_GAP, 0, 0, "", 0);
	}
}

void mark_kernel_log(void)
{
	if (kernel_log < 0)
		open_kernel_log();
	if (kernel_log < 0) {
		send_frame(FRAME_LOG_MARK, 0, 0, "", 0);
		return;
	}

	/* The kernel counts a report after it has begun to print it, so each of these is sent below. */
	uint32_t reports = read_count(warn_count) + read_count(oops_count);

	relay_records(RECORDS_BEFORE_A_MARK);
	send_number(FRAME_LOG_MARK, 0, 0, reports);
}

struct pollfd kernel_log_watch(void)
{
	return (struct pollfd){ kernel_log, POLLIN, 0 };
}

void relay_kernel_log(void)
{
	relay_records(RECORDS_IN_A_TURN);
}

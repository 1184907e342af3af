// SPDX-License-Identifier: MIT
#include "survey.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

#include "disk_files.h"

#define FIELDS 4

static void make_folders(char *path)
{
	for (char *slash = path; (slash = strchr(slash + 1, '/'));) {
		*slash = '\0';
		mkdir(path, 0755);
		*slash = '/';
	}
	mkdir(path, 0755);
}

static uint64_t hash_range(const char *path, off_t offset, off_t length)
{
	static char piece[64 * 1024];
	int file = length > 0 ? open(path, O_RDONLY | O_NONBLOCK | O_NOFOLLOW | O_CLOEXEC) : -1;
	uint64_t hash = HASH_START;

	for (ssize_t count; length > 0; length -= count, offset += count) {
		count = pread(file, piece, MIN(length, (off_t)sizeof(piece)), offset);
		if (count <= 0)
			break;
		hash = hash_more(hash, piece, count);
	}
	close(file);
	return hash;
}

static void answer(char **fields)
{
	struct stat status = { 0 };

	if (strcmp(fields[0], "mount") == 0) {
		make_folders(fields[1]);
		if (mount(fields[2], fields[1], fields[3], 0, NULL) < 0)
			_exit(EXIT_FAILURE);
		return;
	}
	lstat(fields[1], &status);
	printf("%ju %jd %ju\n", identify(fields[1], false), S_ISBLK(status.st_mode) ? INT64_MAX : status.st_size,
	       hash_range(fields[1], atoll(fields[2]), atoll(fields[3])));
}

void survey_files(const char *questions)
{
	FILE *file = fopen(questions, "re");
	char *fields[FIELDS] = { NULL };
	size_t sizes[FIELDS] = { 0 };

	for (int next = 0; file && getdelim(&fields[next], &sizes[next], '\0', file) > 0; next = (next + 1) % FIELDS)
		if (next == FIELDS - 1)
			answer(fields);
	_exit(!file || fflush(stdout) != 0);
}

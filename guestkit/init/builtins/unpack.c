// SPDX-License-Identifier: MIT
#include "unpack.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "archive.h"
#include "free_space.h"
#include "system.h"

#define MIB (1024 * 1024)

/* A folder's mode may forbid writing in it, and writing changes its time, so those come last. */
struct new_folder {
	struct new_folder *earlier;
	struct archive_entry entry;
	char name[];
};

static struct new_folder *new_folders;

static _Noreturn void give_up(const char *name)
{
	int error = errno;
	const char *remedy = "Check the path.";

	if (error == ENOSPC)
		remedy = remedy_for_no_room(name);
	else if (error == EROFS)
		remedy = "Use 'snapshot' in place of a root disk's 'readonly', or copy to /tmp or /run, which are in RAM.";
	fprintf(stderr, "%s: %s. %s", name, strerror(error), remedy);
	_exit(EXIT_FAILURE);
}

/* The stream ends early only if the host has given up, and then it has its own reason to tell. */
static void take(void *bytes, size_t length)
{
	if (fread(bytes, 1, length, stdin) < length)
		_exit(EXIT_FAILURE);
}

static void take_text(char text[ARCHIVE_MAX_NAME + 1], size_t length)
{
	take(text, length);
	text[length] = '\0';
}

static void make_parents(const char *name)
{
	const char *parent = dirname(path_of("%s", name));

	if (access(parent, F_OK) == 0 || errno != ENOENT)
		return;
	make_parents(parent);
	if (mkdir(parent, 0755) < 0)
		give_up(parent);
}

static void set_time(const char *name, const struct archive_entry *entry)
{
	struct timespec time = { entry->seconds, entry->nanoseconds };

	utimensat(AT_FDCWD, name, (struct timespec[]){ time, time }, AT_SYMLINK_NOFOLLOW);
}

/* A folder that is there already, or a link to one, stays as it is. */
static void make_folder(const char *name, const struct archive_entry *entry)
{
	struct stat status;

	if (stat(name, &status) == 0 && S_ISDIR(status.st_mode))
		return;

	struct new_folder *folder = malloc(sizeof(*folder) + strlen(name) + 1);

	unlink(name);
	if (!folder || mkdir(name, 0700) < 0)
		give_up(name);
	*folder = (struct new_folder){ new_folders, *entry };
	strcpy(folder->name, name);
	new_folders = folder;
}

static void write_extents(const char *name, int file)
{
	static char bytes[ARCHIVE_MAX_EXTENT];
	struct archive_extent extent;
	off_t end = 0;

	for (take(&extent, sizeof(extent)); extent.length; take(&extent, sizeof(extent))) {
		take(bytes, extent.length);
		for (ssize_t done = 0, count; done < extent.length; done += count)
			if ((count = pwrite(file, bytes + done, extent.length - done, extent.offset + done)) < 0)
				give_up(name);
		end = extent.offset + extent.length;
	}
	if (extent.offset > end && ftruncate(file, extent.offset) < 0)
		give_up(name);
}

static void make_file(const char *name, const struct archive_entry *entry)
{
	int file = open(name, O_WRONLY | O_CREAT | O_EXCL, 0600);

	if (file < 0)
		give_up(name);
	write_extents(name, file);
	fchmod(file, entry->mode); /* Some file systems have no modes. */
	if (close(file) < 0)
		give_up(name);
}

static void make_entry(const struct archive_entry *entry)
{
	char name[ARCHIVE_MAX_NAME + 1], target[ARCHIVE_MAX_NAME + 1];

	take_text(name, entry->name_length);
	take_text(target, entry->target_length);
	make_parents(name);
	if (entry->kind == ENTRY_FOLDER) {
		make_folder(name, entry);
		return;
	}
	if (unlink(name) < 0 && errno != ENOENT)
		give_up(name);
	if (entry->kind == ENTRY_FILE)
		make_file(name, entry);
	else if ((entry->kind == ENTRY_HARD_LINK ? link(target, name) : symlink(target, name)) < 0)
		give_up(name);
	set_time(name, entry);
}

int unpack(char **arguments)
{
	static char buffer[ARCHIVE_MAX_EXTENT];
	uint64_t wanted = strtoull(arguments[1], NULL, 10), room = room_at(arguments[0], wanted);
	struct archive_entry entry;

	if (room < wanted) {
		fprintf(stderr, "it takes %" PRIu64 " MiB, and %s has room for %" PRIu64 ". %s",
			(wanted + MIB - 1) / MIB, arguments[0], room / MIB, remedy_for_no_room(arguments[0]));
		return EXIT_FAILURE;
	}
	setvbuf(stdin, buffer, _IOFBF, sizeof(buffer));
	for (take(&entry, sizeof(entry)); entry.kind != ENTRY_END; take(&entry, sizeof(entry)))
		make_entry(&entry);
	for (const struct new_folder *folder = new_folders; folder; folder = folder->earlier) {
		chmod(folder->name, folder->entry.mode);
		set_time(folder->name, &folder->entry);
	}
	return EXIT_SUCCESS;
}

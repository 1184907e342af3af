// SPDX-License-Identifier: MIT
#include "pack.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <search.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <sys/stat.h>
#include <unistd.h>

#include "archive.h"

#define OPEN_FOLDERS 64

struct first_name {
	dev_t device;
	ino_t inode;
	char name[];
};

static void *first_names;
static bool failed, has_entries;

/* The rest is still worth having, so the copy goes on. */
static int complain(const char *name)
{
	if (!failed)
		fprintf(stderr, "%s: %m. Check the path.", name);
	failed = true;
	return 0;
}

static void put(const void *bytes, size_t length)
{
	if (fwrite(bytes, 1, length, stdout) < length)
		_exit(EXIT_FAILURE);
}

static int put_entry(enum entry_kind kind, const char *name, const char *target,
		     const struct stat *status)
{
	struct archive_entry entry = { kind, status->st_mode & ALLPERMS, status->st_mtim.tv_sec,
				       status->st_mtim.tv_nsec, strlen(name), strlen(target) };

	has_entries = true;
	put(&entry, sizeof(entry));
	put(name, entry.name_length);
	put(target, entry.target_length);
	return 0;
}

/* Moves the extent to the next data, and returns how much of it there is. */
static off_t skip_hole(int file, const struct stat *status, struct archive_extent *extent)
{
	off_t data = lseek(file, extent->offset, SEEK_DATA);

	if (data < 0 && errno != ENXIO)
		return ARCHIVE_MAX_EXTENT;
	extent->offset = data < 0 ? MAX(extent->offset, status->st_size) : data;
	return data < 0 ? 0 : MAX(lseek(file, data, SEEK_HOLE) - data, 1);
}

/* Reads to the end, since the files in /proc and /sys misstate their sizes. */
static int put_file(const char *name, const struct stat *status)
{
	static char bytes[ARCHIVE_MAX_EXTENT];
	bool has_holes = status->st_blocks * S_BLKSIZE < status->st_size;
	struct archive_extent extent = { 0 };
	int file = open(name, O_RDONLY);

	if (file < 0)
		return complain(name);
	put_entry(ENTRY_FILE, name, "", status);
	do {
		extent.offset += extent.length;

		size_t wanted = has_holes ? skip_hole(file, status, &extent) : ARCHIVE_MAX_EXTENT;

		extent.length = pread(file, bytes, MIN(wanted, sizeof(bytes)), extent.offset);
		if (extent.length < 0)
			extent.length = complain(name);
		put(&extent, sizeof(extent));
		put(bytes, extent.length);
	} while (extent.length);
	close(file);
	return 0;
}

static int compare_files(const void *one, const void *other)
{
	return memcmp(one, other, sizeof(struct first_name));
}

/* NULL if this is the file's first name. */
static const char *earlier_name(const char *name, const struct stat *status)
{
	struct first_name *file = malloc(sizeof(*file) + strlen(name) + 1);

	if (!file)
		return NULL;
	*file = (struct first_name){ status->st_dev, status->st_ino };
	strcpy(file->name, name);

	struct first_name **first = tsearch(file, &first_names, compare_files);

	if (first && *first == file)
		return NULL;
	free(file);
	return first ? (*first)->name : NULL;
}

static int put_any(const char *name, const struct stat *status, int found, struct FTW *place)
{
	char target[ARCHIVE_MAX_NAME + 1] = "";
	const char *earlier;

	(void)place;
	if (strlen(name) > ARCHIVE_MAX_NAME) {
		errno = ENAMETOOLONG;
		return complain(basename(name));
	}
	if (found == FTW_NS || found == FTW_DNR)
		return complain(name);
	if (S_ISDIR(status->st_mode))
		return put_entry(ENTRY_FOLDER, name, "", status);
	if (S_ISLNK(status->st_mode))
		return readlink(name, target, ARCHIVE_MAX_NAME) < 0 ?
			       complain(name) :
			       put_entry(ENTRY_SYMBOLIC_LINK, name, target, status);
	if (!S_ISREG(status->st_mode))
		return put_entry(ENTRY_OTHER, name, "", status);
	if (status->st_nlink > 1 && (earlier = earlier_name(name, status)))
		return put_entry(ENTRY_HARD_LINK, name, earlier, status);
	return put_file(name, status);
}

int pack(char **arguments)
{
	static char buffer[ARCHIVE_MAX_EXTENT];
	const char *path = arguments[0];
	struct stat status = { 0 };

	setvbuf(stdout, buffer, _IOFBF, sizeof(buffer));
	if (stat(path, &status) < 0)
		complain(path);
	else if (!S_ISDIR(status.st_mode))
		put_any(path, &status, FTW_F, NULL);
	else if (chdir(path) < 0 || nftw(".", put_any, OPEN_FOLDERS, FTW_PHYS) < 0)
		complain(path);
	/* An end with nothing before it would have the host complain before it has heard why. */
	if (has_entries)
		put_entry(ENTRY_END, "", "", &status);
	return fflush(stdout) < 0 || failed;
}

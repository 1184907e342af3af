// SPDX-License-Identifier: MIT
/*
 * differ SEED ROUNDS STEPS SHARE LOCAL [overlay|tmpfs]
 * Makes the same random file operations in two folders, and fails at the first whose result or error differs.
 * Round N starts in the folder N of each, which must be alike. Root makes most steps of one round, and a user of the next.
 * All along, it reads SHARE/saved, which saver.c keeps replacing on the host.
 * The last word names what the share lies on, and allows for what docs/shares.md says of that. So does a share over 9p.
 */
#define _GNU_SOURCE
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <linux/magic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/fsuid.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#define SLOTS 6
#define SPAN 20000
#define LONG_AGO 1000000000
#define USER 1000
#define WATCHED 4
#define CLOCK_TICK_MICROSECONDS 11000
#define COUNT(array) (sizeof(array) / sizeof(*(array)))

struct side {
	int folder, files[SLOTS];
};

/* All that is random about one operation, drawn once for both sides. */
static struct {
	char path[64], other[64];
	unsigned slot, other_slot, offset, length, choice, mode;
} step;

static char data[SPAN], buffer[2 * SPAN], statuses[2][160];
static const char *host_type = "";
static bool is_9p;
static int openers[SLOTS];

static long digest(const void *bytes, long length)
{
	uint64_t sum = length;

	for (long i = 0; i < length; i++)
		sum = (sum ^ ((const unsigned char *)bytes)[i]) * 1099511628211u;
	return length < 0 ? length : (long)(sum >> 1);
}

/* A folder's size and link count are each file system's own. */
static long digest_status(int result, const struct stat *s)
{
	if (result < 0)
		return result;

	int folder = S_ISDIR(s->st_mode), is_set = s->st_mtime < LONG_AGO;

	strcpy(statuses[0], statuses[1]);
	return digest(statuses[1], sprintf(statuses[1], "mode %o, owner %u:%u, device %lx, %lu links, %ld bytes, time %ld.%09ld",
					   s->st_mode, s->st_uid, s->st_gid, s->st_rdev,
					   folder ? 0 : s->st_nlink, folder ? 0 : s->st_size,
					   is_set ? s->st_mtime : 0, is_set ? s->st_mtim.tv_nsec : 0));
}

static void draw_path(char *path)
{
	static const char *const names[] = { "a", "b", "c", "d", "\xe9\xff", "e" };

	*path = 0;
	for (int depth = "0000112"[random() % 7] - '0'; depth > 0; depth--)
		strcat(strcat(path, names[random() % 2]), "/");
	strcat(path, names[random() % COUNT(names)]);
}

#define FILE_OF(side) ((side)->files[step.slot])
#define OPERATION(name) static long name(__attribute__((unused)) struct side *side)
#define XATTR (step.choice % 7 == 0 ? CAPABILITY : step.choice % 2 ? "user.one" : "user.two")
#define CAPABILITY "security.capability"

OPERATION(open_file)
{
	static const int flags[] = { O_RDONLY, O_RDWR, O_RDWR | O_CREAT, O_RDWR | O_CREAT, O_RDWR | O_CREAT | O_EXCL, O_WRONLY | O_CREAT | O_TRUNC,
				     O_RDWR | O_CREAT | O_APPEND, O_RDONLY | O_DIRECTORY, O_RDWR | O_NOFOLLOW, O_RDWR | O_TMPFILE };
	int file = open(step.path, flags[step.choice % COUNT(flags)] | O_NONBLOCK, step.mode);

	if (file < 0)
		return -1;
	close(FILE_OF(side));
	FILE_OF(side) = file;
	return 0;
}

/* A listing may leave the type unknown. */
static int type_of(DIR *folder, const struct dirent *entry)
{
	struct stat status;
	int user = setfsuid(0);
	bool is_unknown = entry->d_type == DT_UNKNOWN && !fstatat(dirfd(folder), entry->d_name, &status, AT_SYMLINK_NOFOLLOW);

	setfsuid(user);
	return is_unknown ? IFTODT(status.st_mode) : entry->d_type;
}

OPERATION(list_folder)
{
	DIR *folder = opendir(step.choice % 2 ? step.path : ".");
	long sum = 0;

	if (!folder)
		return -1;
	for (struct dirent *entry; (entry = readdir(folder));)
		sum ^= digest(entry->d_name, strlen(entry->d_name)) / type_of(folder, entry);
	closedir(folder);
	return sum;
}

OPERATION(change_mapping)
{
	struct stat status;

	if (fstat(FILE_OF(side), &status) < 0 || !S_ISREG(status.st_mode))
		return 0;

	char *bytes = mmap(NULL, status.st_size, PROT_READ | PROT_WRITE, MAP_SHARED, FILE_OF(side), 0);

	if (bytes == MAP_FAILED)
		return -1;
	bytes[step.offset % status.st_size] = step.choice;

	long sum = digest(bytes, status.st_size);

	/* When a write through a mapping moves the time is each file system's own. */
	return munmap(bytes, status.st_size) < 0 || futimens(FILE_OF(side), NULL) < 0 ? -1 : sum;
}

OPERATION(list_xattrs)
{
	long length = llistxattr(step.path, buffer, sizeof(buffer)), sum = 0;

	for (long at = 0; at < length; at += strlen(buffer + at) + 1)
		sum ^= strcmp(buffer + at, "security.selinux") ? digest(buffer + at, strlen(buffer + at)) : 0;
	return length < 0 ? -1 : sum;
}

OPERATION(lock_range)
{
	struct flock range = { .l_type = step.choice % 3, .l_start = step.offset, .l_len = step.length };

	return fcntl(FILE_OF(side), F_OFD_SETLK, &range);
}

OPERATION(copy_range)
{
	off_t from = step.offset / 8, to = step.choice % SPAN;

	return copy_file_range(FILE_OF(side), &from, side->files[step.other_slot], &to, step.length, 0);
}

OPERATION(set_times)
{
	struct timespec times[] = { { 0, UTIME_OMIT }, { step.offset, step.length } };

	return utimensat(AT_FDCWD, step.path, times, AT_SYMLINK_NOFOLLOW);
}

OPERATION(set_xattr)
{
	static const uint32_t raw_sockets[5] = { 0x2000001, 1 << 13 };
	int flags = step.choice / 2 % 3;

	if (strcmp(XATTR, CAPABILITY) == 0)
		return setxattr(step.path, XATTR, raw_sockets, sizeof(raw_sockets), flags);
	return setxattr(step.path, XATTR, data, step.length % 200, flags);
}

/* Over 9p each name of a file is an inode of its own to the guest, so there the new name is only looked at. */
static long after_link(int result, const char *name)
{
	struct stat status;

	if (result < 0 || !is_9p)
		return result;

	int user = setfsuid(0);
	long sum = digest_status(lstat(name, &status), &status);

	result = unlink(name);
	setfsuid(user);
	return result ?: sum;
}

OPERATION(name_open_file)
{
	snprintf(buffer, sizeof(buffer), "/proc/self/fd/%d", FILE_OF(side));
	return after_link(linkat(AT_FDCWD, buffer, AT_FDCWD, step.path, AT_SYMLINK_FOLLOW), step.path);
}

OPERATION(punch_hole)
{
	/* Whether that moves the time, where there was no data, is each file system's own. */
	return fallocate(FILE_OF(side), step.choice % 2 ? FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE : 0, step.offset, step.length + 1) ?: futimens(FILE_OF(side), NULL);
}

OPERATION(status_of_path) { struct stat s; return digest_status(fstatat(AT_FDCWD, step.path, &s, step.choice % 2 * AT_SYMLINK_NOFOLLOW), &s); }
OPERATION(status_of_file) { struct stat s; return digest_status(fstat(FILE_OF(side), &s), &s); }
OPERATION(read_at) { return digest(buffer, pread(FILE_OF(side), buffer, step.length, step.offset / 4)); }
OPERATION(write_at) { return pwrite(FILE_OF(side), data + step.choice % 100, step.length, step.offset); }
OPERATION(truncate_file) { return ftruncate(FILE_OF(side), step.offset); }
OPERATION(truncate_path) { return truncate(step.path, step.offset) ?: utimensat(AT_FDCWD, step.path, NULL, 0); }
OPERATION(sync_file) { return step.choice % 8 ? 0 : fsync(FILE_OF(side)); }
OPERATION(lock_file) { return flock(FILE_OF(side), (1 << step.choice % 2) | LOCK_NB); }
OPERATION(make_folder) { return mkdir(step.path, step.mode); }
OPERATION(make_pipe) { return mkfifo(step.path, step.mode); }
OPERATION(make_device) { return mknod(step.path, S_IFCHR | step.mode, makedev(1, 3)); }
OPERATION(change_mode) { return chmod(step.path, step.mode); }
OPERATION(make_link) { return after_link(link(step.path, step.other), step.other); }
OPERATION(make_symlink) { return symlink(step.other, step.path); }
OPERATION(read_symlink) { return digest(buffer, readlink(step.path, buffer, sizeof(buffer))); }
OPERATION(remove_folder) { return rmdir(step.path); }
OPERATION(remove_file) { return unlink(step.path); }
OPERATION(rename_path) { return renameat2(AT_FDCWD, step.path, AT_FDCWD, step.other, step.choice % 3); }
OPERATION(change_owner) { return lchown(step.path, step.choice % 2 * USER, step.choice / 2 % 2 * USER); }
OPERATION(check_access) { return faccessat(AT_FDCWD, step.path, step.choice % 8, AT_EACCESS); }
OPERATION(get_xattr) { return digest(buffer, getxattr(step.path, XATTR, buffer, 1 + step.length % 400)); }
OPERATION(remove_xattr) { return removexattr(step.path, XATTR); }

#define WEIGHTED(name, weight) { #name, name, weight, false }

static struct {
	const char *name;
	long (*run)(struct side *);
	int weight;
	bool is_settled; /* It has succeeded once, or the host lacks it. */
} operations[] = {
	WEIGHTED(open_file, 6), WEIGHTED(list_folder, 2), WEIGHTED(change_mapping, 2), WEIGHTED(list_xattrs, 1), WEIGHTED(lock_range, 1),
	WEIGHTED(copy_range, 5), WEIGHTED(set_times, 1), WEIGHTED(change_mode, 3), WEIGHTED(name_open_file, 1), WEIGHTED(punch_hole, 1),
	WEIGHTED(status_of_path, 5), WEIGHTED(status_of_file, 3), WEIGHTED(read_at, 4), WEIGHTED(write_at, 4), WEIGHTED(truncate_file, 1),
	WEIGHTED(truncate_path, 1), WEIGHTED(sync_file, 1), WEIGHTED(lock_file, 1), WEIGHTED(make_folder, 3), WEIGHTED(make_pipe, 1),
	WEIGHTED(make_link, 2), WEIGHTED(make_symlink, 1), WEIGHTED(read_symlink, 2), WEIGHTED(remove_folder, 3), WEIGHTED(remove_file, 6),
	WEIGHTED(rename_path, 4), WEIGHTED(change_owner, 2), WEIGHTED(check_access, 1), WEIGHTED(set_xattr, 3), WEIGHTED(get_xattr, 2),
	WEIGHTED(remove_xattr, 2), WEIGHTED(make_device, 1),
};

static size_t draw_step(void)
{
	size_t chosen;

	do
		chosen = random() % COUNT(operations);
	while (random() % 6 >= operations[chosen].weight);
	draw_path(step.path);
	draw_path(step.other);
	step.slot = random() % SLOTS;
	step.other_slot = random() % SLOTS;
	step.offset = random() % SPAN;
	step.length = random() % (SPAN / 2);
	step.choice = random();
	step.mode = (random() % 010000) | (random() % 3 ? 0777 : 0);
	return chosen;
}

/* So that answers come from the host, and not only from the guest's memory. */
static void drop_caches(void)
{
	int control = open("/proc/sys/vm/drop_caches", O_WRONLY);

	if (write(control, "3", 1) < 0 || close(control) < 0)
		exit(2);
}

static void act_as(int user)
{
	setfsuid(user);
	setfsgid(user);
}

static void watch(struct side *side, struct stat watched[WATCHED])
{
	memset(watched, 0, WATCHED * sizeof(*watched));
	lstat(step.path, &watched[0]);
	lstat(step.other, &watched[1]);
	stat(".", &watched[2]);
	fstat(FILE_OF(side), &watched[3]);
}

/* Returns the result or the negated error. `moved` gets a bit for each watched file whose change time it moved. */
static long run_step(size_t chosen, struct side *side, int user, unsigned *moved)
{
	struct stat before[WATCHED], after[WATCHED];

	if (fchdir(side->folder) < 0)
		exit(2);
	if (moved)
		watch(side, before);
	act_as(user);

	long result = operations[chosen].run(side);

	result = result < 0 ? -errno : result;
	act_as(0);
	if (!moved)
		return result;

	/* Opening puts another file in the slot. */
	watch(side, after);
	for (int i = 0; i < WATCHED - (operations[chosen].run == open_file); i++) {
		bool is_same_time = before[i].st_ctime == after[i].st_ctime && before[i].st_ctim.tv_nsec == after[i].st_ctim.tv_nsec;

		*moved |= (before[i].st_ino == after[i].st_ino && !is_same_time) << i;
	}
	return result;
}

static bool lies_on(const char *type)
{
	return strcmp(host_type, type) == 0;
}

/* Older hosts have no O_TMPFILE on overlayfs and no user.* on tmpfs. Overlayfs may not move a folder of a lower layer. */
static bool host_lacks(size_t chosen, long result)
{
	if (operations[chosen].run == rename_path)
		return lies_on("overlay") && result == -EXDEV;
	if (operations[chosen].run == open_file)
		return (lies_on("overlay") || is_9p) && result == -EOPNOTSUPP;
	return lies_on("tmpfs") && result == -EOPNOTSUPP && strstr(operations[chosen].name, "xattr");
}

/* Linux's 9p has no fallocate and no O_TMPFILE. Its flock is a lock on the whole range, which meets the other kind. */
static bool ninep_lacks(size_t chosen)
{
	long (*run)(struct side *) = operations[chosen].run;

	if (run == rename_path)
		step.choice = 0; /* It takes no flags. */
	if (run == set_times)
		step.length = 0; /* It sets whole seconds. */
	if (run == set_xattr && step.length % 200 == 0)
		step.length++; /* To replace a value by an empty one is to remove it. */
	return run == punch_hole || run == lock_file;
}

static bool has_no_name(int file)
{
	struct stat status;

	return fstat(file, &status) == 0 && status.st_nlink == 0;
}

/* Over 9p, only the user who opened such a file can reach it. */
static void close_nameless_of_others(struct side sides[2], int user)
{
	for (int slot = 0; slot < SLOTS; slot++) {
		if (openers[slot] == user || !has_no_name(sides[1].files[slot]))
			continue;
		for (int side = 0; side < 2; side++) {
			close(sides[side].files[slot]);
			sides[side].files[slot] = -1;
		}
	}
}

static void compare_step(struct side sides[2], int round, int number)
{
	size_t chosen = draw_step();
	int user = (random() % 5 == 0) != (round % 2) ? USER : 0;
	bool watches = random() % 8 == 0;
	unsigned moved[2] = { 0, 0 };
	long results[2];

	if (is_9p && ninep_lacks(chosen)) {
		operations[chosen].is_settled = true;
		return;
	}
	if (is_9p)
		close_nameless_of_others(sides, user);
	if (watches)
		usleep(CLOCK_TICK_MICROSECONDS);
	results[0] = run_step(chosen, &sides[0], user, watches ? &moved[0] : NULL);
	if (host_lacks(chosen, results[0])) {
		operations[chosen].is_settled |= lies_on("tmpfs");
		return;
	}
	results[1] = run_step(chosen, &sides[1], user, watches ? &moved[1] : NULL);

	if (operations[chosen].run == open_file && results[1] == 0)
		openers[step.slot] = user;
	if (is_9p && has_no_name(FILE_OF(&sides[1]))) {
		moved[0] &= ~(1 << (WATCHED - 1));
		moved[1] &= ~(1 << (WATCHED - 1));
	}

	/* A copy-up moves change times too. */
	if (lies_on("overlay"))
		moved[0] &= moved[1];
	if (results[0] != results[1] || moved[0] != moved[1]) {
		printf("round %d, step %d, %s by user %d (%s, %s, slot %u, choice %u, mode %o): %ld against %ld\n", round, number,
		       operations[chosen].name, user, step.path, step.other, step.slot, step.choice, step.mode, results[0], results[1]);
		printf("change times moved: %#x against %#x\n", moved[0], moved[1]);
		printf("the last statuses: %s against %s\n", statuses[0], statuses[1]);
		exit(1);
	}
	operations[chosen].is_settled |= results[0] >= 0;
}

/* Each version of it holds its length, in every byte. Returns that. */
static int read_saved(int share)
{
	struct stat status;
	int file = fstatat(share, "saved", &status, 0) ?: openat(share, "saved", O_RDONLY);
	long length = file < 0 ? -1 : read(file, buffer, sizeof(buffer));

	if (length <= 0 || buffer[0] != length || buffer[length - 1] != length) {
		printf("the file that the host replaces gave %ld bytes: %s\n", length, length < 0 ? strerror(errno) : "not one version");
		exit(1);
	}
	close(file);
	return length;
}

static void begin_round(struct side *side, int top, int round)
{
	char name[16];

	for (int slot = 0; slot < SLOTS; slot++) {
		if (round > 0)
			close(side->files[slot]);
		side->files[slot] = -1;
	}
	sprintf(name, "%d", round);
	side->folder = openat(top, name, O_DIRECTORY);
}

int main(int count, char **arguments)
{
	if (count < 6 || setgroups(0, NULL) < 0)
		return 2;

	int rounds = atoi(arguments[2]), steps = atoi(arguments[3]);
	int share = open(arguments[4], O_DIRECTORY), local = open(arguments[5], O_DIRECTORY);
	int first_version = read_saved(share);
	bool was_replaced = false;
	struct side sides[2];
	struct statfs volume;

	is_9p = fstatfs(share, &volume) == 0 && volume.f_type == V9FS_MAGIC;
	host_type = arguments[6] ?: "";
	srandom(atoi(arguments[1]));
	umask(0);
	for (size_t i = 0; i < sizeof(data); i++)
		data[i] = random();

	for (int round = 0; round < rounds; round++) {
		begin_round(&sides[0], share, round);
		begin_round(&sides[1], local, round);
		for (int number = 0; number < steps; number++) {
			if (number % 500 == 100)
				drop_caches();
			if (number % 20 == 0)
				was_replaced |= read_saved(share) != first_version;
			compare_step(sides, round, number);
		}
	}

	for (size_t i = 0; i < COUNT(operations); i++) {
		if (!operations[i].is_settled) {
			printf("%s never succeeded, so this run says nothing about it\n", operations[i].name);
			return 1;
		}
	}
	puts(was_replaced ? "agreed" : "the host never replaced its file");
	return !was_replaced;
}

// SPDX-License-Identifier: MIT
/*
 * saver FOLDER... -- COMMAND...
 * Runs the command, and until it ends keeps replacing the file `saved` in each folder, by a rename, as an editor does.
 * Each version holds its length in every byte.
 */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define LONGEST 127
#define PAUSE_MICROSECONDS 2000

static void save(const char *path, int length)
{
	char bytes[LONGEST];
	int folder = open(path, O_DIRECTORY);
	int file = openat(folder, "saving", O_WRONLY | O_CREAT | O_TRUNC, 0644);

	memset(bytes, length, length);
	if (write(file, bytes, length) != length || close(file) < 0)
		err(2, "writing in %s", path);

	if (renameat(folder, "saving", folder, "saved") < 0)
		err(2, "renaming in %s", path);
	close(folder);
}

static void save_all(char **folders, int length)
{
	for (; strcmp(*folders, "--") != 0; folders++)
		save(*folders, length);
}

int main(int count, char **arguments)
{
	int command = 1, status;

	while (command < count && strcmp(arguments[command++], "--") != 0)
		continue;
	if (command == count)
		errx(2, "no command");

	save_all(arguments + 1, 1);
	if (fork() == 0) {
		execvp(arguments[command], arguments + command);
		err(127, "%s", arguments[command]);
	}
	for (int version = 1; waitpid(-1, &status, WNOHANG) == 0; version++) {
		save_all(arguments + 1, 1 + version % LONGEST);
		usleep(PAUSE_MICROSECONDS);
	}
	return WIFEXITED(status) ? WEXITSTATUS(status) : 2;
}

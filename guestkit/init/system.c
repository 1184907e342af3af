// SPDX-License-Identifier: MIT
#include "system.h"

#include <dirent.h>
#include <fcntl.h>
#include <fnmatch.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define MAX_COMMAND_LINE 4096

const char *kit_busybox = "/bin/busybox";

/* Returns the command line's words, each ended by NUL, with an empty one after the last. */
static const char *boot_words(void)
{
	static char words[MAX_COMMAND_LINE + 2];
	bool quoted = false;
	size_t length = 0;

	if (words[0])
		return words;

	FILE *file = fopen("/proc/cmdline", "re");

	if (!file)
		return words;
	for (int letter; (letter = getc(file)) != EOF && length < MAX_COMMAND_LINE;) {
		if (letter == '"')
			quoted = !quoted;
		else if (letter > ' ' || quoted)
			words[length++] = letter;
		else if (length && words[length - 1])
			length++;
	}
	fclose(file);
	return words;
}

const char *boot_option(const char *name)
{
	size_t length = strlen(name);
	const char *value = NULL;

	for (const char *word = boot_words(); *word && strcmp(word, "--"); word += strlen(word) + 1)
		if (strncmp(word, name, length) == 0 && (word[length] == '=' || !word[length]))
			value = word + length + (word[length] == '=');
	return value;
}

bool mount_at(const char *folder, const char *type, const char *options)
{
	mkdir(folder, 0755);
	return mount(type, folder, type, 0, options) == 0;
}

bool bind_at(const char *folder, const char *source)
{
	mkdir(folder, 0755);
	return mount(source, folder, NULL, MS_BIND, NULL) == 0;
}

bool bind_tree_at(const char *folder, const char *source)
{
	mkdir(folder, 0755);
	return mount(source, folder, NULL, MS_BIND | MS_REC, NULL) == 0;
}

bool open_stage(void)
{
	return mount_at(STAGE, "tmpfs", "mode=755") &&
	       mount(NULL, STAGE, NULL, MS_UNBINDABLE, NULL) == 0;
}

char *format_path(char *path, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	/* A path that is cut short could name another file. */
	if (vsnprintf(path, PATH_MAX, format, arguments) >= PATH_MAX)
		path[0] = '\0';
	va_end(arguments);
	return path;
}

bool is_within(const char *path, const char *folder)
{
	size_t length = strlen(folder);

	return strncmp(path, folder, length) == 0 && (path[length] == '/' || !path[length]);
}

bool write_file(const char *path, const char *text)
{
	int file = open(path, O_WRONLY | O_CLOEXEC);

	if (file < 0)
		return false;

	bool written = write(file, text, strlen(text)) >= 0;

	close(file);
	return written;
}

void let_kernel_load_modules(bool allowed)
{
	write_file("/proc/sys/kernel/modprobe", allowed ? KIT "/sbin/kit-modprobe" : "\n");
}

bool run_tool_arguments(const char **arguments)
{
	int status;
	pid_t child = vfork();

	if (child == 0) {
		execv(kit_busybox, (char **)arguments);
		_exit(EXIT_FAILURE);
	}
	return child > 0 && waitpid(child, &status, 0) == child && status == 0;
}

bool find_entry(const char *folder, const char *pattern, bool (*visit)(const char *path))
{
	struct dirent **entries = NULL;
	int count = scandir(folder, &entries, NULL, versionsort);
	bool found = false;

	for (int i = 0; i < count; i++) {
		const char *name = entries[i]->d_name;

		if (!found && strcmp(name, ".") && strcmp(name, "..") && !fnmatch(pattern, name, 0))
			found = visit(path_of("%s/%s", folder, name));
		free(entries[i]);
	}
	free(entries);
	return found;
}

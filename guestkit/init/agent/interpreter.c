// SPDX-License-Identifier: MIT
#include "interpreter.h"

#include <elf.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "system.h"

/* Linux follows as many scripts that are each other's interpreters. */
#define MAX_DEPTH 5

static int open_on_path(const char *program)
{
	char *folders = strdup(getenv("PATH") ?: "/bin:/usr/bin");
	int file = -1;

	if (strchr(program, '/'))
		return open(program, O_RDONLY);
	for (const char *folder; file < 0 && (folder = strsep(&folders, ":"));)
		file = open(path_of("%s/%s", *folder ? folder : ".", program), O_RDONLY);
	return file;
}

/* The first word after a script's #!, or an ELF program's loader. */
static bool read_interpreter(int file, char name[PATH_MAX])
{
	union {
		char text[256];
		Elf32_Ehdr narrow;
		Elf64_Ehdr wide;
	} start = { 0 };

	if (pread(file, &start, sizeof(start) - 1, 0) < 0)
		return false;
	if (memcmp(start.text, ELFMAG, SELFMAG))
		return strncmp(start.text, "#!", 2) == 0 &&
		       sscanf(start.text + 2 + strspn(start.text + 2, " \t"), "%255[^ \t\n]", name) == 1;

	bool is_wide = start.wide.e_ident[EI_CLASS] == ELFCLASS64;

	for (int i = 0; i < (is_wide ? start.wide.e_phnum : start.narrow.e_phnum); i++) {
		union {
			Elf32_Phdr narrow;
			Elf64_Phdr wide;
		} segment;
		off_t offset = is_wide ? start.wide.e_phoff + i * sizeof(segment.wide) :
					 start.narrow.e_phoff + i * sizeof(segment.narrow);

		if (pread(file, &segment, sizeof(segment), offset) == sizeof(segment) &&
		    segment.wide.p_type == PT_INTERP)
			return pread(file, name, PATH_MAX - 1,
				     is_wide ? segment.wide.p_offset : segment.narrow.p_offset) > 0;
	}
	return false;
}

bool explain_missing_interpreter(const char *program)
{
	char name[PATH_MAX] = "";
	int file = open_on_path(program);

	for (int depth = 0; file >= 0; file = open(name, O_RDONLY))
		if (++depth > MAX_DEPTH || !read_interpreter(file, name))
			return false;
	if (!name[0])
		return false;
	if (name[strlen(name) - 1] == '\r')
		fprintf(stderr, "minivmm: cannot find the interpreter of '%s': its first line ends in a carriage return. Give it Unix line endings.\n",
			program);
	else
		fprintf(stderr, "minivmm: cannot find the interpreter of '%s': the guest has no %s. Add --copy-in %s, or run on the host's files with --root /.\n",
			program, name, name);
	return true;
}

/* SPDX-License-Identifier: MIT */
/* The steps that setting up a machine is made of. */
#ifndef SYSTEM_H
#define SYSTEM_H

#include <stdbool.h>

/* The last value of NAME on the kernel's command line: "" for a bare NAME, NULL for none. */
const char *boot_option(const char *name);

/* Makes the folder if it is missing. */
bool mount_at(const char *folder, const char *type, const char *options);
bool bind_at(const char *folder, const char *source);

bool write_file(const char *path, const char *text);

/* Runs a busybox applet to its end, and says whether it succeeded. */
#define run_tool(...) run_tool_arguments((const char *[]){ __VA_ARGS__, NULL })
bool run_tool_arguments(const char **arguments);

/* Calls visit() with the path of each matching entry, in order, until it returns true. */
bool find_entry(const char *folder, const char *pattern, bool (*visit)(const char *path));

#endif

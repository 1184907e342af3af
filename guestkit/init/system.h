/* SPDX-License-Identifier: MIT */
/* The steps that setting up a machine is made of. */
#ifndef SYSTEM_H
#define SYSTEM_H

#include <limits.h>
#include <stdbool.h>

/* Where the initramfs stays, for its tools and modules, once there is another root. */
#define KIT "/dev/.kit"

/* The disk that takes the writes to a root folder. It is a loop device, far above those that commands get. */
#define SCRATCH_DISK "/dev/scratch"
#define SCRATCH_LOOP "/dev/loop255"
#define SCRATCH_LOOP_NUMBER 255

#define USUAL_PATH "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

extern const char *kit_busybox;

/* Says whether the kernel may ask the kit for a module that it lacks. */
void let_kernel_load_modules(bool allowed);

/* The last value of NAME on the kernel's command line: "" for a bare NAME, NULL for none. */
const char *boot_option(const char *name);

/* Each makes the folder if it is missing. */
bool mount_at(const char *folder, const char *type, const char *options);
bool bind_at(const char *folder, const char *source);
bool bind_tree_at(const char *folder, const char *source); /* with the mounts beneath it */

/* Puts a tmpfs where a tree can be prepared without showing up in copies of the root's mounts. */
#define STAGE KIT "/mnt"
bool open_stage(void);

/* Formats a path in a buffer that lasts as long as the caller's block. */
#define path_of(...) format_path((char[PATH_MAX]){ "" }, __VA_ARGS__)
__attribute__((format(printf, 2, 3))) char *format_path(char *path, const char *format, ...);

/* Whether a path is that folder, or lies beneath it. It compares the text alone. */
bool is_within(const char *path, const char *folder);

bool write_file(const char *path, const char *text);

/* Runs a busybox applet to its end, and says whether it succeeded. */
#define run_tool(...) run_tool_arguments((const char *[]){ __VA_ARGS__, NULL })
bool run_tool_arguments(const char **arguments);

/* Calls visit() with the path of each matching entry, in order, until it returns true. */
bool find_entry(const char *folder, const char *pattern, bool (*visit)(const char *path));

#endif

/* SPDX-License-Identifier: MIT */
/* Shows all of the kernel's modules as files, which the host sends when they are read. */
#ifndef MODULES_H
#define MODULES_H

#include <poll.h>
#include <stddef.h>

/* Call it once the kit is at KIT. Nothing may read the files until serve_host() runs. */
void mount_modules(void);

/* The fullest lib/modules/RELEASE folder that the kit has, or NULL. */
const char *modules_folder(void);
const char *kernel_release(void);

/* Makes the nodes, such as /dev/loop-control, whose opening loads a module. */
void make_module_nodes(void);

/* The files are a FUSE mount. Its server is the host, and these pass the messages on. */
struct pollfd modules_watch(void);
void relay_module_request(void);
void relay_module_reply(const void *reply, size_t length);
void abandon_module_requests(void);

#endif

/* SPDX-License-Identifier: MIT */
/* Built-in commands that mount the host's folders. Each says on standard error why it failed. */
#ifndef SHARES_H
#define SHARES_H

/* TAG PATH ro|rw, any number of times */
int mount_shares(char **arguments);

/* Ends the built-in command, with these words on standard error. */
__attribute__((format(printf, 1, 2))) _Noreturn void refuse(const char *format, ...);

/* Mounts the virtio-fs or 9p device, or refuses. A message calls the folder `shown`. */
void mount_tag(const char *tag, const char *folder, unsigned long flags, const char *shown);

#endif

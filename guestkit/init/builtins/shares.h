/* SPDX-License-Identifier: MIT */
/* Built-in commands that mount the host's folders. Each says on standard error why it failed. */
#ifndef SHARES_H
#define SHARES_H

/* TAG: makes it the root, under an overlay in RAM. */
int mount_root_share(char **arguments);

/* TAG PATH ro|rw, any number of times */
int mount_shares(char **arguments);

#endif

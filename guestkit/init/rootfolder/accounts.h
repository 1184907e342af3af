/* SPDX-License-Identifier: MIT */
/* The guest's own sudoers and shadow files, since the host's are closed to most callers. */
#ifndef ACCOUNTS_H
#define ACCOUNTS_H

#include <sys/types.h>

void provide_accounts(void);

/* Lets a user run sudo with no password, and lists them in /etc/passwd if need be. Returns their home. */
const char *admit_to_accounts(uid_t uid, gid_t gid);

#endif

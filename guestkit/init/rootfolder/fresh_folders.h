/* SPDX-License-Identifier: MIT */
/*
 * The /tmp and /run of a machine that has just booted, over those of a root folder.
 * `in_use` lists the working folder and the shares. An entry that leads to one of them stays as it is.
 */
#ifndef FRESH_FOLDERS_H
#define FRESH_FOLDERS_H

#include <sys/types.h>

/*
 * No overlay can have its upper layer in another, so /tmp becomes a folder of the scratch space.
 * Cover it before any mount is made shared, and link afterwards.
 */
void cover_tmp(void);
void link_old_tmp(char **in_use);

/* /tmp is sticky, so only a link's owner can remove it. */
void give_tmp_links_to(uid_t uid, gid_t gid);

/* Keeps the folders and links that a boot makes, and none of the sockets and pid files of a running host. */
void renew_run(char **in_use);

#endif

/* SPDX-License-Identifier: MIT */
/*
 * Left alone, Linux commits names and sizes within seconds, and writes data later. A sync does the
 * reverse, so a short workload never shows the empty file that a longer one could leave. These
 * commit the journal first, as its timer could have at that moment.
 */
#ifndef EARLY_COMMIT_H
#define EARLY_COMMIT_H

#include <stdbool.h>

#include "file_call.h"

/* Commits each file system on the disk, and writes no file's data. */
void commit_names(const char *disk);

/* Takes each call that has succeeded. */
void note_for_commit(const struct file_call *call);

/*
 * Whether this sync, which is about to start, would hide such a state. A commit at any other moment
 * could save a name that the program has failed to sync.
 */
bool would_hide_commit(const struct file_call *sync);

#endif

/* SPDX-License-Identifier: MIT */
/* What init adds to a root that is not its own, and takes out again at power-off. */
#ifndef UNDOABLE_EDITS_H
#define UNDOABLE_EDITS_H

#include <stdbool.h>

/* Each fails on a read-only root. */
bool add_folder(const char *path); /* and those above it */
bool add_text(const char *path, const char *text); /* at the end of the file, or as a new one */

/* Leaves alone what a command has changed since. */
void remove_additions(void);

#endif

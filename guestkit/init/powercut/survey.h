/* SPDX-License-Identifier: MIT */
/* Looks at files in a state, so that the host can tell what they have lost. */
#ifndef SURVEY_H
#define SURVEY_H

/*
 * The file holds questions of four fields, each ended by NUL. "mount", FOLDER, DEVICE, TYPE has no
 * answer. "file", PATH, OFFSET, LENGTH prints a line: the file's identity, its size, and the hash of that range.
 */
_Noreturn void survey_files(const char *questions);

#endif

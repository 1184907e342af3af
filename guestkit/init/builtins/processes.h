/* SPDX-License-Identifier: MIT */
#ifndef PROCESSES_H
#define PROCESSES_H

/*
 * Prints a line for each thread, with tabs between: its process, that one's parent, its state, the
 * system call that it is in, the kernel function in which it sleeps, and the command line. Of the
 * kernel's own threads it lists only those in uninterruptible sleep.
 */
int list_processes(char **arguments);

#endif

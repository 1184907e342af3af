/* SPDX-License-Identifier: MIT */
/* What the commands of a power-cut test run under. */
#ifndef WRAPPERS_H
#define WRAPPERS_H

/*
 * Takes WRAPPER DISK OPTION COMMAND..., and returns the command in the process that is to run it.
 *
 *   stamp DISK output|calls|commits   a workload; each option records more than the one before
 *   isolate DISK TYPE|-               a check, with a file system of that type mounted
 *   survey DISK -                     in place of a check
 *   mount DISK TYPE                   a set-up, on a file system that stays mounted
 */
char **enter_power_cut_wrapper(char **arguments);

#endif

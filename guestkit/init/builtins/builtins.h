/* SPDX-License-Identifier: MIT */
/* Init's own commands. Each runs in a process of its own, so init never waits for one. */
#ifndef BUILTINS_H
#define BUILTINS_H

/* arguments[0] names it. Returns its exit status. */
int run_built_in(char **arguments);

/* Takes "isolate" or "stamp", then a disk. Only a child returns, with the rest of the arguments. */
char **enter_wrapper(char **arguments);

#endif

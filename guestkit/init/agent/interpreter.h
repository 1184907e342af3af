/* SPDX-License-Identifier: MIT */
#ifndef INTERPRETER_H
#define INTERPRETER_H

#include <stdbool.h>

/* For a program that exists although exec found no such file: says on standard error what it lacks. */
bool explain_missing_interpreter(const char *program);

#endif

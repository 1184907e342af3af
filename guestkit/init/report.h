/* SPDX-License-Identifier: MIT */
/* Words for the user. They go to the host, or to the console while there is no channel. */
#ifndef REPORT_H
#define REPORT_H

#include <stdarg.h>

#include "minivmm_channel.h"

void report(enum frame_type type, const char *format, va_list arguments);

__attribute__((format(printf, 1, 2))) void notice(const char *format, ...);

/* If set, it is called first, to open the channel. */
extern void (*before_report)(void);

#endif

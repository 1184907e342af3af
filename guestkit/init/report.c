// SPDX-License-Identifier: MIT
#include "report.h"

#include <stdio.h>
#include <string.h>

#include "agent/channel.h"

void (*before_report)(void);

void report(enum frame_type type, const char *format, va_list arguments)
{
	char text[1024];

	vsnprintf(text, sizeof(text), format, arguments);
	if (before_report)
		before_report();
	if (channel >= 0)
		send_frame(type, 0, 0, text, strlen(text));
	else
		fprintf(stderr, "minivmm init: %s\n", text);
}

void notice(const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	report(FRAME_NOTICE, format, arguments);
	va_end(arguments);
}

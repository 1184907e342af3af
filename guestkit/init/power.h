/* SPDX-License-Identifier: MIT */
#ifndef POWER_H
#define POWER_H

enum ending { ENDING_NONE, ENDING_POWER_OFF, ENDING_REBOOT };

/* Ends every process, leaves the disks clean and flushed, and ends the machine. */
_Noreturn void shut_down(enum ending ending);

/* Tells the user why the machine cannot be set up, and powers off. */
__attribute__((format(printf, 1, 2))) _Noreturn void fail(const char *format, ...);

#endif

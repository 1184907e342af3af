/* SPDX-License-Identifier: MIT */
/* The command channel on the second serial port, for a kernel with no virtio console. See SerialChannel.cs. */
#ifndef SERIAL_CHANNEL_H
#define SERIAL_CHANNEL_H

#include <stdbool.h>

bool open_serial_channel(void);

#endif

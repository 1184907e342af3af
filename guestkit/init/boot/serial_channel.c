// SPDX-License-Identifier: MIT
#include "serial_channel.h"

#include <fcntl.h>
#include <stddef.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include "agent/channel.h"

#define PORT "/dev/ttyS1"

/* Linux's TIOCM_OUT1, which the C library leaves out. */
#define OPEN_LINE 0x2000

/* The host sends only so much ahead of what it knows to have been read. */
#define STEP 4096

static void tell_of_input(size_t count)
{
	static size_t untold;
	static bool is_lowered;
	int line = TIOCM_DTR;

	for (untold += count; untold >= STEP; untold -= STEP) {
		is_lowered = !is_lowered;
		ioctl(channel, is_lowered ? TIOCMBIC : TIOCMBIS, &line);
	}
}

bool open_serial_channel(void)
{
	int port = open(PORT, O_RDWR | O_NOCTTY | O_CLOEXEC);
	struct termios settings;

	if (port < 0)
		return false;
	if (tcgetattr(port, &settings) < 0) {
		close(port);
		return false;
	}
	cfmakeraw(&settings);
	cfsetspeed(&settings, B115200);
	settings.c_iflag &= ~IXOFF;
	settings.c_cflag = (settings.c_cflag | CLOCAL | CREAD) & ~CRTSCTS;
	if (tcsetattr(port, TCSANOW, &settings) < 0 ||
	    ioctl(port, TIOCMBIS, &(int){ TIOCM_DTR | TIOCM_RTS | OPEN_LINE }) < 0) {
		close(port);
		return false;
	}
	channel = port;
	after_receive = tell_of_input;
	return true;
}

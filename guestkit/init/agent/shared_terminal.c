// SPDX-License-Identifier: MIT
#include "shared_terminal.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

static uint16_t off_unless(tcflag_t flag, enum terminal_mode mode)
{
	return flag ? 0 : mode;
}

/* EXTPROC passes keys on untouched, and reports each change of modes. 'stty sane' clears it. */
static uint16_t read_modes_off(int slave)
{
	struct termios modes = { 0 };

	if (tcgetattr(slave, &modes) < 0)
		return 0;
	if (!(modes.c_lflag & EXTPROC)) {
		modes.c_lflag |= EXTPROC;
		tcsetattr(slave, TCSANOW, &modes);
	}
	return off_unless(modes.c_lflag & ECHO, MODE_ECHO) |
	       off_unless(modes.c_lflag & ICANON, MODE_LINES) |
	       off_unless(modes.c_lflag & ISIG, MODE_SIGNALS) |
	       off_unless(modes.c_lflag & IEXTEN, MODE_EXTENSIONS) |
	       off_unless(modes.c_iflag & IXON, MODE_FLOW_CONTROL) |
	       off_unless(modes.c_iflag & ICRNL, MODE_RETURN_AS_NEWLINE) |
	       off_unless(modes.c_oflag & OPOST && modes.c_oflag & ONLCR, MODE_ADD_RETURNS);
}

int open_shared_terminal(int master)
{
	int slave = open(ptsname(master), O_RDWR | O_NOCTTY | O_CLOEXEC | O_NONBLOCK);

	read_modes_off(slave);
	ioctl(master, TIOCPKT, &(int){ 1 });
	return slave;
}

/* Whoever waits in read() holds the terminal's lock, which even a read of nothing needs. */
static bool has_waiting_reader(int slave)
{
	char nothing;

	return read(slave, &nothing, 0) < 0 && errno == EAGAIN;
}

/* Keys that the command does not want may be meant for a pager, or for the caller's next command. */
static bool wants_keys(const struct shared_terminal *terminal, int slave)
{
	bool has_unread_keys = poll(&(struct pollfd){ slave, POLLIN, 0 }, 1, 0) > 0;

	if (has_unread_keys)
		return false;
	return terminal->keys_urged || terminal->modes_off || has_waiting_reader(slave);
}

/* The caller's terminal will add them again. */
static size_t remove_added_returns(char *text, size_t length)
{
	size_t kept = 0;

	for (size_t at = 0; at < length; at++)
		if (text[at] != '\r' || at + 1 == length || text[at + 1] != '\n')
			text[kept++] = text[at];
	return kept;
}

static size_t put_header(char *record, enum record_kind kind, uint16_t value)
{
	memcpy(record, &(struct terminal_record){ kind, value }, sizeof(struct terminal_record));
	return sizeof(struct terminal_record);
}

ssize_t read_shared_terminal(struct shared_terminal *terminal, int master, int slave, char *record,
			     size_t room)
{
	char *text = record + sizeof(struct terminal_record);
	char *packet = text - 1; /* Its first byte says what it holds. */

	if (terminal->keys_offered && wants_keys(terminal, slave)) {
		terminal->keys_offered = false;
		return put_header(record, RECORD_WANTS_KEYS, 0);
	}

	ssize_t length = read(master, packet, room - (packet - record));

	if (length <= 0)
		return length;
	if (*packet != TIOCPKT_DATA) {
		terminal->modes_off = read_modes_off(slave);
		return put_header(record, RECORD_MODES_OFF, terminal->modes_off);
	}
	length--;
	if (!(terminal->modes_off & MODE_ADD_RETURNS))
		length = remove_added_returns(text, length);
	return put_header(record, RECORD_OUTPUT, length) + length;
}

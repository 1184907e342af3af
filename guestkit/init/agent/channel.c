// SPDX-License-Identifier: MIT
#include "channel.h"

#include <string.h>
#include <unistd.h>

int channel = -1;
void (*before_frame)(void);
void (*after_receive)(size_t count);

/* One write for a frame, since each costs an exit. */
static struct {
	struct frame_header header;
	char payload[CHANNEL_MAX_DATA];
} frame;

char *next_payload(void)
{
	return frame.payload;
}

/* It may block: credit bounds what we send, so the host always reads. */
void send_frame(enum frame_type type, uint16_t command, uint8_t stream, const void *payload,
		size_t length)
{
	const char *next = (const char *)&frame;
	size_t left = sizeof(frame.header) + length;

	if (before_frame)
		before_frame();
	frame.header = (struct frame_header){ type, stream, command, length };
	if (payload != frame.payload)
		memcpy(frame.payload, payload, length);
	while (left > 0) {
		ssize_t written = write(channel, next, left);

		if (written < 0)
			return; /* The next read finds that the host has left. */
		next += written;
		left -= written;
	}
}

void send_number(enum frame_type type, uint16_t command, uint8_t stream, uint32_t number)
{
	send_frame(type, command, stream, &number, sizeof(number));
}

static bool receive(void *buffer, size_t length)
{
	for (size_t done = 0; done < length;) {
		ssize_t count = read(channel, (char *)buffer + done, length - done);

		if (count <= 0)
			return false;
		done += count;
		if (after_receive)
			after_receive(count);
	}
	return true;
}

void *receive_frame(struct frame_header *header)
{
	static uint64_t payload[CHANNEL_MAX_START / sizeof(uint64_t)];

	if (!receive(header, sizeof(*header)) || header->length > sizeof(payload))
		return NULL;
	return receive(payload, header->length) ? payload : NULL;
}

/* SPDX-License-Identifier: MIT */
/* Frames to and from the host. */
#ifndef CHANNEL_H
#define CHANNEL_H

#include <stdbool.h>
#include <stddef.h>

#include "minivmm_channel.h"

/* The channel's descriptor, or -1 until it is open. */
extern int channel;

/* Room for CHANNEL_MAX_DATA bytes. What is put there for the next frame is not copied again. */
char *next_payload(void);

/* If set, it is called before each frame is sent, and after what the frame tells of has happened. */
extern void (*before_frame)(void);

/* If set, it is told of all bytes that are read. */
extern void (*after_receive)(size_t count);

void send_frame(enum frame_type type, uint16_t command, uint8_t stream, const void *payload,
		size_t length);
void send_number(enum frame_type type, uint16_t command, uint8_t stream, uint32_t number);

/* Waits for a whole frame, and returns its payload until the next call; NULL if the host left. */
void *receive_frame(struct frame_header *header);

#endif

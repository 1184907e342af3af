/* SPDX-License-Identifier: GPL-2.0 OR MIT */
/*
 * The flag page: how a MiniVmm disk and a polling driver tell each other
 * whether they are looking. docs/flag-page.md gives the protocol.
 * Every field is little-endian.
 */
#ifndef MINIVMM_FLAG_PAGE_H
#define MINIVMM_FLAG_PAGE_H

#include <linux/types.h>

#define MINIVMM_FLAG_REGION	0		/* virtio shared-memory region */
#define MINIVMM_FLAG_MAGIC	0x4c464d4d	/* "MMFL" */
#define MINIVMM_FLAG_VERSION	1
#define MINIVMM_FLAG_MAX_QUEUES	31

/* Hints switch a mechanism off, so that it can be measured. */
#define MINIVMM_HINT_NO_EARLY_COMPLETION	1
#define MINIVMM_HINT_NO_PEEK			2
#define MINIVMM_HINT_FIXED_SPIN			4	/* use spin_us */
#define MINIVMM_HINT_NEVER_SLEEP		8

#define MINIVMM_HOST_PARKED	0	/* kick after adding a request */
#define MINIVMM_HOST_POLLING	1

#define MINIVMM_GUEST_ABSENT	0	/* the rings decide about interrupts */
#define MINIVMM_GUEST_POLLING	1
#define MINIVMM_GUEST_ASLEEP	2	/* interrupt after a completion */

/* The host writes this once, before the guest starts. */
struct minivmm_flag_header {
	__u32 magic;
	__u32 version;
	__u32 queue_count;
	__u32 hints;
	__u32 spin_us;
	__u32 stamps_per_queue;	/* not zero while the host traces */
	__u32 reserved[26];
};

/* One cache line that only the host writes. */
struct minivmm_host_line {
	__u32 completed;	/* requests ever put in the used ring */
	__u32 state;
	__u32 crowded;		/* spinning would take the host's core */
	__u32 reserved[13];
};

/* One cache line that only the guest writes. A reset clears it. */
struct minivmm_guest_line {
	__u32 state;
	__u32 reserved[15];
};

struct minivmm_queue_lines {
	struct minivmm_host_line host;
	struct minivmm_guest_line guest;
};

/* Nanoseconds of any steady guest clock. */
struct minivmm_stamp {
	__u64 queued;
	__u64 ended;
};

struct minivmm_flag_page {
	struct minivmm_flag_header header;
	struct minivmm_queue_lines queues[MINIVMM_FLAG_MAX_QUEUES];
	/* Completion N of queue Q has entry Q * stamps_per_queue + N. */
	struct minivmm_stamp stamps[];
};

#endif

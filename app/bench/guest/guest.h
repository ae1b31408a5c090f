/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef GUEST_H
#define GUEST_H

#include <linux/virtio_net.h>

#include "memory.h"
#include "ring.h"

enum {
	MIN_FRAME = 60,
	MAX_FRAME = 9216,
	MAX_SIZES = 32,
	/* Ethernet, IPv4 and TCP. */
	FRAME_HEADERS = 14 + 20 + 20,
};

/* How every guest of this process behaves. */
struct options {
	bool packed;
	/* Checksum offload, EVENT_IDX, indirect tables and small mergeable buffers. */
	bool like_linux;
	bool scattered;
	bool dirty_log;
	bool idle;
	unsigned int regions;
	/* Frames take these sizes in turn. */
	uint16_t sizes[MAX_SIZES];
	unsigned int size_count;
};

/* What the guest writes at the start of each transmit buffer. */
struct prefix {
	struct virtio_net_hdr_v1 virtio;
	uint8_t frame[FRAME_HEADERS];
};

struct transmit_buffer {
	struct block head;
	struct block fragment, table; /* For Linux's layout only. */
};

struct sender {
	struct ring ring;
	struct transmit_buffer *buffers; /* By id. */
	uint16_t *free_ids;		 /* A queue whose ends follow the ring's counters. */
	uint64_t frames;
	unsigned int next_size;
	struct prefix prefixes[MAX_SIZES];
};

struct receiver {
	struct ring ring;
	struct block *buffers; /* By id. */
	uint32_t buffer_size;
	uint64_t frames;
	unsigned int next_size;
	/* The frame under way. */
	uint16_t buffers_left;
	uint32_t length;
};

struct guest {
	const struct options *options;
	const char *path;
	int listener, socket;
	struct memory memory;
	struct receiver receiver;
	struct sender sender;
	uint64_t *log;
	size_t log_size;
};

/* traffic.c. Every function of the guest exits with a message if it fails. */

/* Create the memory and the rings, and post the receive buffers. */
void guest_create(struct guest *guest, const struct options *options, uint8_t number);

/* Check and count the frames that have come back, and send as many again. */
void guest_poll(struct guest *guest);

/* connection.c */

void guest_listen(struct guest *guest, const char *path);

/* Accept a back end, hand it the memory and the rings, and return once it has taken them. */
void guest_attach(struct guest *guest);

#endif /* GUEST_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A stream is one Rx queue and everything that is done to its packets, always on one core. */

#ifndef SWITCH_STREAM_H
#define SWITCH_STREAM_H

#include <stdbool.h>
#include <stdint.h>

#include <rte_ethdev.h>

#include "common/settings.h"

struct core;
struct stream;

/* Receive one burst and dispose of it. Return how many packets were received. */
typedef unsigned int stream_fn(struct core *core, struct stream *stream);

/* What becomes of every frame that starts with `header`, until the forwarding table changes. */
struct route {
	uint64_t header[2];
	uint64_t ports; /* Empty if the frame is dropped. */
	uint32_t generation;
	uint16_t vlan;
	bool tagged;
	uint8_t reason; /* The enum counter to count a dropped frame in. */
};

#define ROUTE_CACHE_BITS 7

struct stream {
	stream_fn *poll; /* NULL if the mode has no use for the queue. */
	uint16_t port;
	uint16_t queue;
	uint16_t peer; /* The port that it is paired with, or the pool whose queue it is. */
	uint16_t empty_polls;

	/* In vmdq mode a guest's first frame waits here until the guest has a pool. */
	struct rte_mbuf *held;
	uint64_t held_session;

	struct core *core;
	struct core *pinned; /* The operator's choice, or NULL. */
	bool interrupts;     /* Its Rx interrupt wakes the core. */
	/* Picks the Tx queues. It moves with the stream, so that a move reorders nothing. */
	uint16_t lane;
	uint16_t tx_queue[MAX_PORTS];

	struct route routes[1 << ROUTE_CACHE_BITS] __rte_cache_aligned;
};

static inline unsigned int
stream_receive(const struct stream *stream, struct rte_mbuf **packets)
{
	return rte_eth_rx_burst(stream->port, stream->queue, packets, settings.burst);
}

#endif /* SWITCH_STREAM_H */

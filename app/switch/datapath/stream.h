/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A stream is one Rx queue and everything that is done to its packets, always on one core. */

#ifndef SWITCH_STREAM_H
#define SWITCH_STREAM_H

#include <stdbool.h>
#include <stdint.h>

#include <rte_interrupts.h>
#include <rte_mbuf.h>

#include "common/settings.h"

struct core;
struct stream;

/* Receive one burst and dispose of it: no mbuf that was received is kept. */
typedef void stream_fn(struct core *core, struct stream *stream);

/* In place of a route's port: every port of the frame's VLAN. */
#define FLOOD (NO_PORT - 1)

/* What becomes of every frame that starts with `header`, until `route_generation` changes. */
struct route {
	uint64_t header[2];
	uint32_t generation;
	uint16_t to; /* A port, FLOOD, or NO_PORT if the frame is dropped. */
	uint16_t vlan;
	bool tagged;
	bool priority_tagged; /* Its tag has VLAN id 0. */
	bool unchanged;	      /* It goes to one port, as it is. */
	uint8_t reason;	      /* The enum counter to count a dropped frame in. */
};

#define ROUTE_CACHE_BITS 7

/* In place of a Tx queue: the one that the frame's flow hashes to. */
#define QUEUE_BY_FLOW UINT8_MAX

struct stream {
	stream_fn *poll;		  /* NULL if the mode has no use for the queue. */
	struct sluice_queue *guest_queue; /* NULL unless the port is a guest. */
	uint64_t busy_at;		  /* Its core's `now` when it last had traffic. */
	uint16_t port;
	uint16_t queue;
	uint16_t peer;	/* The port that it is paired with, or the pool whose queue it is. */
	uint16_t debt;	/* Rounds that it sits out, for the copies that its floods took. */
	bool inspected; /* Its port is down, limited, filtered, captured or mirrored. */

	/* In vmdq mode a copy of a guest's first frame waits here until the guest has a pool. */
	struct rte_mbuf *held;
	uint64_t held_session;

	struct core *core;
	struct core *pinned; /* The operator's choice, or NULL. */
	bool interrupts;     /* Its traffic wakes the core. */
	struct rte_epoll_event wake_event;
	/* Picks the Tx queues. It moves with the stream, so that a move reorders nothing. */
	uint16_t lane;
	uint8_t tx_queue[MAX_PORTS];

	struct route routes[1 << ROUTE_CACHE_BITS] __rte_cache_aligned;
};

#endif /* SWITCH_STREAM_H */

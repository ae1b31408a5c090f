/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef TAKE_TURNS_RIVAL_H
#define TAKE_TURNS_RIVAL_H

/* One back end under test, with ports, mbufs and guests that it shares with no other. */

#include "guest/linux.h"
#include "guest/poller.h"
#include "port.h"

#define MAX_QUEUE_PAIRS 32

/* What the command line says. It is the same for every rival. */
struct options {
	const char *directory;	 /* For the sockets. */
	const char *virtio_user; /* Its devargs, or NULL for the benchmark's own guests. */
	struct poller_options guest;
	uint16_t size; /* The first of the guest's. */
	uint16_t guests, queues;
	uint16_t waiting;
	uint32_t pause_us;
};

struct rival {
	const struct options *options;
	unsigned int number;
	const char *driver, *devargs;
	uint16_t pair_count;
	uint16_t next_pair;
	struct queue_pair back[MAX_QUEUE_PAIRS];

	/* During a turn, the rest belongs to the guests' lcore. */
	struct queue_pair front[MAX_QUEUE_PAIRS] __rte_cache_aligned;
	struct poller *pollers[MAX_QUEUE_PAIRS];
	struct linux_guest *linux_guest;
	uint64_t guest_cycles, guest_frames;
} __rte_cache_aligned;

/* Each of these starts the rival's ports with one kind of guest, or exits. */

void rival_connect_linux(struct rival *rival);

void rival_connect_pollers(struct rival *rival);

/* The back end's mbufs have the usual size, or room for `whole_frame` bytes if that is more. */
void rival_connect_virtio_user(struct rival *rival, uint32_t whole_frame);

/* Listen on DIRECTORY/RIVAL.GUEST, for guests in other processes. */
void rival_listen(struct rival *rival, unsigned int guests);

/* Have virtio-user send the frames that then circulate. */
void rival_fill_loop(struct rival *rival);

/* Exit if either side has dropped a frame, since fewer would then be going round. */
void rival_check_loss(const struct rival *rival);

/* Print the mean frame size and the share of bytes received without a copy, and start afresh. */
void rival_print_totals(const struct rival *rival);

#endif /* TAKE_TURNS_RIVAL_H */

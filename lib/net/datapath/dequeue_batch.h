/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * One batch of frames from a ring into mbufs. dequeue_batch() is the whole of it; its passes are
 * given too, for routines that treat some frames in their own way.
 */

#ifndef SLUICE_NET_DEQUEUE_BATCH_H
#define SLUICE_NET_DEQUEUE_BATCH_H

#include "dequeue_frame.h"

burst_routine dequeue_batch;

/*
 * Fetch up to `count` buffers, and take a free mbuf for each. Return how many there are. A pool
 * that is nearly empty gives what it can, and the other frames stay in the ring.
 */
uint32_t dequeue_prepare(struct burst *burst, struct rte_mbuf **packets, uint32_t count);

/* Copy frames from `index` to `*end`. Return false, and lower that, if one ends the batch. */
bool dequeue_copy(struct burst *burst, struct rte_mbuf **packets, uint32_t index, uint32_t *end);

/*
 * Run the jobs, finish the first `copied` of the `prepared` frames, and free the other mbufs.
 * Return how many buffers have been consumed. The entry of a frame that is dropped or segmented
 * becomes NULL.
 */
uint32_t dequeue_finish(struct burst *burst, struct rte_mbuf **packets, uint32_t copied,
			uint32_t prepared);

/* Close those gaps among the first `consumed` entries, and do as dequeue_deliver() does. */
uint16_t dequeue_end_batch(const struct burst *burst, struct rte_mbuf **packets, uint32_t consumed);

#endif /* SLUICE_NET_DEQUEUE_BATCH_H */

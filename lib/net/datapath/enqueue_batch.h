/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* One batch of frames from mbufs into a ring. */

#ifndef SLUICE_NET_ENQUEUE_BATCH_H
#define SLUICE_NET_ENQUEUE_BATCH_H

#include "burst.h"

/* Run batches until the guest has no room, the budget is spent, or a frame must be segmented. */
static __rte_always_inline uint16_t
enqueue_batches(struct burst *burst, struct rte_mbuf **packets, uint16_t count)
{
	burst_routine *routine = burst->binding->routine;
	uint16_t taken = 0;

	do {
		taken += routine(burst, packets + taken, RTE_MIN(count - taken, BURST_BATCH));
	} while (taken < count && burst->go_on && !burst->must_segment && burst->batch.budget > 0);
	return taken;
}

/* The routine for a queue that uses vectors of this width. */
burst_routine *enqueue_batch_routine(enum vector_width width);

#endif /* SLUICE_NET_ENQUEUE_BATCH_H */

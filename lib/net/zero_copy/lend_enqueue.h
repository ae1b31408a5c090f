/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Zero copy to the guest: an enqueue routine for frames that a NIC has put in its buffers.
 *
 * Buffers complete in order, so nothing can pass one that waits in the NIC. The NIC therefore gets
 * a receive ring to itself, and frames from elsewhere go to the guest's other rings. Each mbuf that
 * the NIC takes stands for the next buffer of that ring. It points at that buffer if the guest has
 * offered it in time; otherwise its frame is copied there when it arrives.
 *
 * A frame that the application drops leaves its buffer empty, and the frames that the NIC already
 * has buffers for are then copied one place forward. An ordinary mbuf behind them closes the gap.
 */

#ifndef SLUICE_NET_LEND_ENQUEUE_H
#define SLUICE_NET_LEND_ENQUEUE_H

#include "copy_reason.h"
#include "datapath/burst.h"
#include "nic_pool.h"

/* While the port is not paused, the lock of `ring` covers it. It outlasts the ring. */
struct enqueue_lender {
	struct vhost_ring *ring; /* NULL unless it is live, and takes the pool's frames. */
	struct nic_pool *pool;
	uint16_t ring_index; /* Of the ring that the loans are from. */
	uint16_t room;	     /* In each of their buffers. */
	bool may_lend;
	_Atomic enum copy_reason reason;
	struct copy_log *log;
	/* Sequence numbers: of the ring's next buffer, and of the first that is not spoken for. */
	uint32_t delivered, planned;
	struct vring_position planned_at;
	uint32_t awaited; /* The first loan whose buffer may still get a frame from the NIC. */
	struct loan_list loans;
	char private_copy[UINT16_MAX];
};

/* For a queue that is bound to another ring. The binding's context is the lender. */
burst_routine lend_enqueue;

/* Forget the loans that are done with. `ring` is theirs, for its dirty log, or NULL if it has gone.
 */
void lend_enqueue_collect(struct enqueue_lender *lender, struct virtq *ring);

#endif /* SLUICE_NET_LEND_ENQUEUE_H */

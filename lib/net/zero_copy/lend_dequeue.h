/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Zero copy from the guest: a dequeue routine that leaves long frames' payloads in its memory. */

#ifndef SLUICE_NET_LEND_DEQUEUE_H
#define SLUICE_NET_LEND_DEQUEUE_H

#include "consumer.h"
#include "datapath/burst.h"
#include "inflight.h"
#include "loan.h"

/* What one dequeue ring lends. It belongs to the ring's owner, and outlasts the ring. */
struct dequeue_lender {
	bool may_lend;
	uint32_t given_up_before;  /* A request has waited in vain for the loans before this one. */
	enum copy_reason obstacle; /* What the control thread has found. */
	_Atomic enum copy_reason reason; /* Why the last frame that was long enough was copied. */
	struct copy_log *log;
	struct consumer consumer;
	struct vring_inflight inflight;
	struct loan_list loans;
};

/* The binding's context is its lender, whose list of buffers in flight the ring has. */
burst_routine lend_dequeue;

/* Complete the buffers ahead of the first that is on loan. Return whether the guest was
 * interrupted. */
bool lend_dequeue_complete(struct dequeue_lender *lender, struct virtq *ring);

#endif /* SLUICE_NET_LEND_DEQUEUE_H */

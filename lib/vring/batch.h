/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Moving buffers through a ring of either layout: begin a batch, fetch, complete.
 *
 * Callers pass a vring_kind of constants, and get code with the other cases compiled out.
 */

#ifndef SLUICE_VRING_BATCH_H
#define SLUICE_VRING_BATCH_H

#include <rte_atomic.h>

#include "backlog.h"
#include "packed.h"
#include "split.h"

struct vring_kind {
	bool packed;
	bool writable;
	bool fast; /* Allowed only if vring_is_plain(), and for publishing only without a log. */
};

static __rte_always_inline struct vring_kind
vring_general_kind(const struct virtq *ring)
{
	return (struct vring_kind){.packed = ring->is_packed, .writable = ring->writable};
}

static __rte_always_inline bool
vring_is_empty(const struct virtq *ring)
{
	return ring->is_packed ? !packed_is_offered(ring, ring->position) : split_is_empty(ring);
}

/* Call once per burst, with the number of descriptors that its batches may read in all. */
static __rte_always_inline void
vring_begin_burst(struct vring_batch *batch, int32_t budget)
{
	batch->budget = budget;
	batch->iotlb_hits = 0;
	batch->iotlb_misses = 0;
}

static __rte_always_inline void
vring_begin_batch(const struct virtq *ring, struct vring_batch *batch)
{
	batch->next = ring->position;
	batch->shortage = VRING_NONE_OFFERED;
	batch->count = 0;
	batch->piece_count = 0;
}

/* Fill a new batch with up to `wanted` buffers, which must not exceed VRING_BATCH_BUFFERS. */
static __rte_always_inline void
vring_fetch(struct virtq *ring, struct vring_batch *batch, uint32_t wanted, struct vring_kind kind)
{
	vring_begin_batch(ring, batch);
	if (!kind.fast) {
		vring_fetch_general(ring, batch, wanted);
		return;
	}
	if (unlikely(vring_is_broken(ring)))
		return;
	/* Runs of simple buffers, with the odd chain or indirect table between them. */
	while (batch->piece_count <= VRING_MAX_PIECES) {
		bool more = kind.packed ? packed_fetch_run(ring, batch, wanted - batch->count,
							   kind.writable) :
					  split_fetch_run(ring, batch, wanted - batch->count,
							  kind.writable);

		if (likely(!more) || !vring_fetch_general(ring, batch, batch->count + 1))
			return;
	}
	batch->shortage = VRING_BATCH_FULL;
}

/*
 * After fetching, ask for the lines that completing the batch will write, so that they arrive
 * during the copies. If the batch was `full`, another will follow: ask for its descriptors too.
 */
static __rte_always_inline void
vring_prefetch(const struct virtq *ring, const struct vring_batch *batch, bool full,
	       struct vring_kind kind)
{
	if (!kind.fast || batch->count == 0)
		return;
	if (!kind.packed) {
		split_prefetch_ring(ring, batch->next.index, batch->count);
		return;
	}
	packed_prefetch_slots(ring, ring->position.index, batch->count, true);
	if (full)
		packed_prefetch_slots(ring, batch->next.index, batch->count, false);
}

/* The next batch's descriptors are here by now. Its frames can travel during the fence. */
static __rte_always_inline void
vring_prefetch_next(const struct virtq *ring, uint32_t count, struct vring_kind kind)
{
	if (kind.fast && kind.packed)
		packed_prefetch_buffers(ring, count, kind.writable);
	else if (kind.fast)
		split_prefetch_buffers(ring, count, kind.writable);
}

/* Mark buffers used, from position `at` on, and return the position after them. */
static __rte_always_inline struct vring_position
vring_publish(struct virtq *ring, struct vring_position at, const struct vring_buffer *buffers,
	      uint32_t count, struct vring_kind kind)
{
	if (kind.packed)
		return packed_complete(ring, at, buffers, count, kind.writable, kind.fast);
	return split_complete(ring, at.index, buffers, count, kind.writable, kind.fast);
}

/* Tell the front end and the guest of what was published. Return whether that took an interrupt. */
static __rte_always_inline bool
vring_announce(struct virtq *ring, struct vring_position before, struct vring_position after,
	       struct vring_kind kind)
{
	if (!kind.fast && ring->log.bitmap != NULL)
		vring_flush_log(ring);
	if (!notifier_has_fd(&ring->call) && !ring->call_in_band)
		return false;

	/*
	 * Pairs with the driver's barrier between enabling interrupts and looking at the ring
	 * again: either it sees these completions, or we see that it wants to hear of them.
	 */
	rte_atomic_thread_fence(__ATOMIC_SEQ_CST);

	bool wanted = kind.packed ? packed_wants_call(ring, before, after) :
				    split_wants_call(ring, before.index, after.index, kind.fast);

	return wanted && vring_interrupt(ring);
}

/* What vring_complete() does for a ring that is logged or behind. */
bool vring_complete_specially(struct virtq *ring, const struct vring_batch *batch, uint32_t count);

/*
 * Return the first `count` buffers of the batch to the guest, which ends the batch. The result says
 * whether the guest was interrupted.
 */
static __rte_always_inline bool
vring_complete(struct virtq *ring, const struct vring_batch *batch, uint32_t count,
	       struct vring_kind kind)
{
	if (count == 0)
		return false;
	if (unlikely(ring->behind || ring->log.bitmap != NULL)) {
		const bool interrupted = vring_complete_specially(ring, batch, count);

		vring_prefetch_next(ring, count, kind);
		return interrupted;
	}

	const struct vring_position before = ring->position;
	const struct vring_position after =
		vring_publish(ring, before, batch->buffers, count, kind);

	vring_move(ring, after);
	vring_prefetch_next(ring, count, kind);
	return vring_announce(ring, before, after, kind);
}

#endif /* SLUICE_VRING_BATCH_H */

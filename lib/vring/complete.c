/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <rte_atomic.h>

#include "complete.h"
#include "lookahead.h"

/* `fast` is a constant promise that the ring is plain and has no log. */
static __rte_always_inline struct vring_position
mark_used(struct virtq *ring, struct vring_position at, const struct vring_buffer *buffers,
	  uint32_t count, uint32_t singles, bool fast, struct vring_kind kind)
{
	if (kind.packed)
		return packed_complete(ring, at, buffers, count, singles, kind.writable, fast);
	return split_complete(ring, at.index, buffers, count, kind.writable, fast);
}

static __rte_always_inline bool
interrupt_if_wanted(struct virtq *ring, struct vring_position before, struct vring_position after,
		    bool packed, bool fast)
{
	if (!notifier_has_fd(&ring->call) && !ring->call_in_band)
		return false;

	/*
	 * Pairs with the driver's barrier between enabling interrupts and looking at the ring
	 * again (virtio 1.2, 2.7.14): either it sees these completions, or we see that it wants to
	 * hear of them.
	 */
	rte_atomic_thread_fence(__ATOMIC_SEQ_CST);

	const bool wanted = packed ? packed_wants_call(ring, before, after) :
				     split_wants_call(ring, before.index, after.index, fast);

	return wanted && vring_interrupt(ring);
}

static struct vring_position
mark_used_generally(struct virtq *ring, struct vring_position at,
		    const struct vring_buffer *buffers, uint32_t count)
{
	return mark_used(ring, at, buffers, count, 0, false,
			 (struct vring_kind){ring->is_packed, ring->writable});
}

void
vring_mark_used(struct virtq *ring, struct vring_position *at, const struct vring_buffer *buffers,
		uint32_t count)
{
	RTE_ASSERT(count > 0);
	if (vring_is_plain(ring) && ring->log.bitmap == NULL)
		*at = VRING_SPECIALISE(ring, mark_used, ring, *at, buffers, count, 0, true);
	else
		*at = mark_used_generally(ring, *at, buffers, count);
}

bool
vring_notify(struct virtq *ring, struct vring_position before, struct vring_position after)
{
	if (ring->log.bitmap != NULL)
		vring_flush_log(ring);
	return interrupt_if_wanted(ring, before, after, ring->is_packed, false);
}

/* vhost-user, "Migration": every page that the back end writes is marked in the log. */
static void
log_buffer(struct virtq *ring, const struct vring_piece *piece, uint32_t written)
{
	for (; written > 0; piece++) {
		const uint32_t length = RTE_MIN(piece->length, written);

		vring_log(ring, vring_piece_address(ring, piece), length);
		written -= length;
	}
}

static __rte_noinline bool
complete_generally(struct virtq *ring, const struct vring_batch *batch, uint32_t count)
{
	const struct vring_position before = ring->position;

	for (uint32_t i = 0; ring->writable && ring->log.bitmap != NULL && i < count; i++)
		log_buffer(ring, &batch->pieces[batch->buffers[i].first_piece],
			   batch->buffers[i].length);
	vring_move(ring, mark_used_generally(ring, before, batch->buffers, count));
	return vring_notify(ring, before, ring->position);
}

static __rte_always_inline bool
complete_fast(struct virtq *ring, const struct vring_batch *batch, uint32_t count,
	      struct vring_kind kind)
{
	const struct vring_position before = ring->position;
	const struct vring_position after =
		mark_used(ring, before, batch->buffers, count, batch->singles, true, kind);

	vring_move(ring, after);
	lookahead_next_batch(ring, count, kind);
	return interrupt_if_wanted(ring, before, after, kind.packed, true);
}

bool
vring_complete(struct virtq *ring, const struct vring_batch *batch, uint32_t count)
{
	RTE_ASSERT(count <= batch->count);
	if (count == 0)
		return false;
	if (unlikely(!vring_takes_fast_routines(ring, batch) || ring->log.bitmap != NULL))
		return complete_generally(ring, batch, count);
	return VRING_SPECIALISE(ring, complete_fast, ring, batch, count);
}

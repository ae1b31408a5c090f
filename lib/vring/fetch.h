/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Fetching: making private, checked copies of the descriptors that the guest has offered.
 *
 * It changes nothing in the ring, so a missing translation or an empty pool consumes nothing. Only
 * the ring's owner may call these, with a batch that vring_begin_burst() has prepared.
 */

#ifndef SLUICE_VRING_FETCH_H
#define SLUICE_VRING_FETCH_H

#include "packed.h"
#include "split.h"

/* This reads one word of guest memory at most, and is all that an idle poll costs. */
static __rte_always_inline bool
vring_is_empty(const struct virtq *ring)
{
	return ring->is_packed ? !packed_is_offered(ring, ring->position) : split_is_empty(ring);
}

/* The position that lies `slots` entries, at most a ring's worth, behind another. */
static __rte_always_inline struct vring_position
vring_advance(const struct virtq *ring, struct vring_position at, uint32_t slots)
{
	return ring->is_packed ? packed_advance(ring, at, slots) :
				 (struct vring_position){.index = at.index + slots};
}

/*
 * Fill a new batch with up to `wanted` buffers, at most VRING_BATCH_BUFFERS. This also asks for
 * the lines that copying and completing them will need, and for the next batch's descriptors.
 */
void vring_fetch(struct virtq *ring, struct vring_batch *batch, uint32_t wanted);

/* Add to a batch until it has `wanted`. Return false if it falls short; `shortage` says why. */
bool vring_fetch_more(struct virtq *ring, struct vring_batch *batch, uint32_t wanted);

#endif /* SLUICE_VRING_FETCH_H */

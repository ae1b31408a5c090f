/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Buffers in flight: those of a dequeue ring that were fetched, and will complete in a later burst.
 *
 * They complete in order like any others. The guest sees nothing of this list, so if the process
 * dies, the next one finds these buffers still on offer. Unless stated, only the owner may call.
 */

#ifndef SLUICE_VRING_INFLIGHT_H
#define SLUICE_VRING_INFLIGHT_H

#include "buffer.h"

#define VRING_MAX_INFLIGHT 1024

/* A buffer's sequence number is its place among all that have ever been in the list. */
struct vring_inflight {
	uint32_t oldest, next;	    /* Sequence numbers. */
	struct vring_position used; /* Where the oldest completes. */
	struct vring_buffer buffers[VRING_MAX_INFLIGHT];
};

/* Any thread may ask, for display. */
static inline uint32_t
vring_inflight_count(const struct virtq *ring)
{
	const struct vring_inflight *list = ring->inflight;

	if (list == NULL)
		return 0;

	const uint32_t oldest = vring_load(list->oldest);

	return vring_load(list->next) - oldest;
}

/*
 * Put the first `count` buffers of a batch in flight, which ends the batch. The ring must have a
 * list, with room for them.
 */
void vring_put_inflight(struct virtq *ring, const struct vring_batch *batch, uint32_t count);

/* Complete the oldest `count`, which may be 0. Return whether the guest was interrupted. */
bool vring_complete_inflight(struct virtq *ring, uint32_t count);

/* Take the ring's list away, if it has one. Its buffers count as never fetched. */
void vring_inflight_detach(struct virtq *ring);

#endif /* SLUICE_VRING_INFLIGHT_H */

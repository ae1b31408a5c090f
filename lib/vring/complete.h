/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Completing: marking buffers used, logging what was written, and notifying the guest.
 *
 * Only the ring's owner may call these. Each returns whether the guest was interrupted.
 */

#ifndef SLUICE_VRING_COMPLETE_H
#define SLUICE_VRING_COMPLETE_H

#include "buffer.h"

/*
 * Return the first `count` buffers of the batch to the guest, which ends the batch. No buffer may
 * be in flight.
 */
bool vring_complete(struct virtq *ring, const struct vring_batch *batch, uint32_t count);

/* Mark buffers used from `*at` on, and move that past them. The guest is not told. */
void vring_mark_used(struct virtq *ring, struct vring_position *at,
		     const struct vring_buffer *buffers, uint32_t count);

/* Tell the front end's log and the guest of the buffers marked used between two positions. */
bool vring_notify(struct virtq *ring, struct vring_position before, struct vring_position after);

#endif /* SLUICE_VRING_COMPLETE_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "inflight.h"
#include "complete.h"
#include "fetch.h"

void
vring_put_inflight(struct virtq *ring, const struct vring_batch *batch, uint32_t count)
{
	struct vring_inflight *list = ring->inflight;
	const struct vring_position from = ring->position;
	const uint32_t next = list->next;
	uint32_t slots = 0;

	RTE_ASSERT(!ring->writable && vring_inflight_count(ring) + count <= VRING_MAX_INFLIGHT);
	if (next == list->oldest)
		list->used = from;
	for (uint32_t i = 0; i < count; i++) {
		list->buffers[(next + i) % VRING_MAX_INFLIGHT] = batch->buffers[i];
		slots += batch->buffers[i].slots;
	}

	/* Fetching counts a lap from the position, so it cannot see a guest offer a slot twice. */
	const uint32_t earlier =
		ring->is_packed ? packed_distance(ring, list->used, from) : next - list->oldest;

	if (unlikely(earlier + slots > ring->size)) {
		vring_break(ring, VRING_FAULT_AVAIL_INDEX);
		return;
	}
	vring_store(list->next, next + count);
	vring_move(ring, vring_advance(ring, from, slots));
}

bool
vring_complete_inflight(struct virtq *ring, uint32_t count)
{
	struct vring_inflight *list = ring->inflight;

	RTE_ASSERT(count <= vring_inflight_count(ring));
	if (count == 0)
		return false;

	const struct vring_position before = list->used;
	const uint32_t first = list->oldest % VRING_MAX_INFLIGHT;
	const uint32_t before_end = RTE_MIN(count, VRING_MAX_INFLIGHT - first);

	vring_mark_used(ring, &list->used, &list->buffers[first], before_end);
	if (count > before_end)
		vring_mark_used(ring, &list->used, list->buffers, count - before_end);
	vring_store(list->oldest, list->oldest + count);
	return vring_notify(ring, before, list->used);
}

void
vring_inflight_detach(struct virtq *ring)
{
	struct vring_inflight *list = ring->inflight;

	if (list == NULL)
		return;
	if (vring_inflight_count(ring) > 0)
		vring_move(ring, list->used);
	/* The batch that broke a ring has sequence numbers too, which no later buffer may share. */
	vring_store(list->next, list->next + VRING_BATCH_BUFFERS);
	vring_store(list->oldest, list->next);
	ring->inflight = NULL;
}

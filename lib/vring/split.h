/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The split layout (virtio 1.2, 2.7): what is on offer, the used ring, and interrupt suppression.
 */

#ifndef SLUICE_VRING_SPLIT_H
#define SLUICE_VRING_SPLIT_H

#include "buffer.h"

static __rte_always_inline uint16_t
split_load_avail_index(const struct virtq *ring, bool fast)
{
	/* Pairs with the driver's barrier between filling in a buffer and offering it. */
	uint16_t index = __atomic_load_n(&ring->split.avail->idx, __ATOMIC_ACQUIRE);

	return vring_order16(ring, index, fast);
}

static __rte_always_inline bool
split_is_empty(const struct virtq *ring)
{
	return ring->avail_index == ring->position.index &&
	       split_load_avail_index(ring, false) == ring->position.index;
}

/* Count the buffers offered from index `from` on, up to `wanted`. A wild index breaks the ring. */
static __rte_always_inline uint32_t
split_offered(struct virtq *ring, uint16_t from, uint32_t wanted, bool fast)
{
	if ((uint16_t)(ring->avail_index - from) >= wanted)
		return wanted;

	uint16_t index = split_load_avail_index(ring, fast);
	uint16_t ahead = index - ring->position.index;

	if (unlikely(ahead > ring->size || ahead < (uint16_t)(from - ring->position.index))) {
		vring_break(ring, VRING_FAULT_AVAIL_INDEX);
		return 0;
	}
	ring->avail_index = index;
	return RTE_MIN((uint32_t)(uint16_t)(index - from), wanted);
}

/* A used entry, which is aligned to only half its size. */
typedef uint64_t __attribute__((may_alias, aligned(4))) split_word;

static __rte_always_inline void
split_write_used(struct virtq *ring, struct vring_used_elem *entry, uint16_t id, uint32_t written,
		 bool if_changed, bool fast)
{
	split_word *word = (split_word *)entry;
	const uint64_t value =
		vring_order32(ring, id, fast) | (uint64_t)vring_order32(ring, written, fast) << 32;

	if (if_changed && *word == value)
		return;
	*word = value;
	if (!fast)
		vring_log_field(ring, VRING_DEVICE_AREA, entry, sizeof(*entry));
}

/* virtio 1.2, 2.7.8: add buffers to the used ring at index `from`. Return the position after. */
static __rte_always_inline struct vring_position
split_complete(struct virtq *ring, uint16_t from, const struct vring_buffer *buffers,
	       uint32_t count, bool writable, bool fast)
{
	struct vring_used *used = ring->split.used;
	const uint16_t mask = ring->size - 1;
	const bool in_order = vring_has(ring, VIRTIO_F_IN_ORDER);

	/*
	 * With IN_ORDER one entry can stand for a run (2.7.9), where no lengths would be lost.
	 * Elsewhere an entry often repeats the last lap's, and leaving it alone spares the guest's
	 * cache.
	 */
	if (in_order && !writable)
		split_write_used(ring, &used->ring[from & mask], buffers[count - 1].id, 0, false,
				 fast);
	else
		for (uint32_t i = 0; i < count; i++)
			split_write_used(ring, &used->ring[(from + i) & mask], buffers[i].id,
					 writable ? buffers[i].length : 0, fast && in_order, fast);

	/* Pairs with the driver's barrier between reading the index and reading the buffers. */
	__atomic_store_n(&used->idx, vring_order16(ring, from + count, fast), __ATOMIC_RELEASE);
	if (!fast)
		vring_log_field(ring, VRING_DEVICE_AREA, &used->idx, sizeof(used->idx));
	return (struct vring_position){.index = from + count};
}

/* virtio 1.2, 2.7.7: whether the guest wants to hear of the completions between two indices. */
static __rte_always_inline bool
split_wants_call(const struct virtq *ring, uint16_t before, uint16_t after, bool fast)
{
	const struct vring_avail *avail = ring->split.avail;

	if (!vring_has(ring, VIRTIO_RING_F_EVENT_IDX))
		return (vring_order16(ring, vring_load(avail->flags), fast) &
			VRING_AVAIL_F_NO_INTERRUPT) == 0;

	uint16_t event = vring_order16(ring, vring_load(avail->ring[ring->size]), fast);

	return ring->call_owed || (uint16_t)(event - before) < (uint16_t)(after - before);
}

#endif /* SLUICE_VRING_SPLIT_H */

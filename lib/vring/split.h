/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The split layout: fetching runs of simple buffers, completing, and interrupt suppression. */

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

/* Count the buffers offered from index `from` on, up to `wanted`. */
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

static __rte_always_inline const struct vring_desc *
split_head(const struct vring_desc *descriptors, const struct vring_avail *avail, uint16_t mask,
	   uint16_t index)
{
	return &descriptors[vring_load(avail->ring[index & mask]) & mask];
}

static __rte_always_inline void
split_prefetch_ring(const struct virtq *ring, uint16_t next, uint32_t count)
{
	const uint32_t entries_per_line = RTE_CACHE_LINE_SIZE / sizeof(struct vring_used_elem);
	const uint32_t descriptors_per_line = RTE_CACHE_LINE_SIZE / sizeof(struct vring_desc);
	const uint32_t ahead = RTE_MIN(count, (uint32_t)(uint16_t)(ring->avail_index - next));
	struct vring_used *used = ring->split.used;

	prefetch_line(used, true);
	/* In order, few entries change. */
	if (!vring_has(ring, VIRTIO_F_IN_ORDER))
		for (uint32_t i = 0; i < count + entries_per_line - 1; i += entries_per_line)
			prefetch_line(&used->ring[(ring->position.index + i) & (ring->size - 1)],
				      true);
	for (uint32_t i = 0; i < ahead; i += descriptors_per_line)
		prefetch_line(split_head(ring->split.descriptors, ring->split.avail, ring->size - 1,
					 next + i),
			      false);
}

static __rte_always_inline void
split_prefetch_buffers(const struct virtq *ring, uint32_t count, bool writable)
{
	const struct vring_desc *descriptors = ring->split.descriptors;
	const struct vring_avail *avail = ring->split.avail;
	const uint16_t mask = ring->size - 1;
	const struct span window = *ring->window;
	const uint16_t from = ring->position.index;

	count = RTE_MIN(count, (uint32_t)(uint16_t)(ring->avail_index - from));
	for (uint32_t i = 0; i < count; i++)
		vring_prefetch_buffer(
			&window, vring_load(split_head(descriptors, avail, mask, from + i)->addr),
			writable);
}

/*
 * Fetch up to `wanted` buffers from a plain ring, while each is one good descriptor. Return true if
 * a buffer of another shape ended the run.
 */
static __rte_always_inline bool
split_fetch_run(struct virtq *ring, struct vring_batch *batch, uint32_t wanted, bool writable)
{
	const struct vring_desc *descriptors = ring->split.descriptors;
	const struct vring_avail *avail = ring->split.avail;
	const uint16_t mask = ring->size - 1;
	const uint16_t shape = vring_direction_flag(writable);
	const uint16_t from = batch->next.index;
	const uint32_t offered = split_offered(ring, from, wanted, true);
	const uint32_t first = batch->count;
	const uint32_t first_piece = batch->piece_count;
	const bool header_is_read = writable || ring->headers_are_read;
	struct span window = *ring->window;
	uint32_t i;

	for (i = 0; i < offered; i++) {
		uint16_t head = vring_load(avail->ring[(from + i) & mask]);

		if (unlikely(head > mask))
			break;

		const struct vring_desc *descriptor = &descriptors[head];
		uint32_t length = vring_load(descriptor->len);

		if (unlikely((vring_load(descriptor->flags) & VRING_SHAPE_FLAGS) != shape))
			break;

		char *data =
			vring_translate_whole(ring, &window, vring_load(descriptor->addr), length);

		if (unlikely(data == NULL))
			break;
		prefetch_start(data, header_is_read, writable);
		vring_record_whole(ring, batch, first + i, first_piece + i, head, data, length,
				   writable);
	}
	batch->next.index = from + i;
	batch->count = first + i;
	batch->piece_count = first_piece + i;
	return i < offered;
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

static __rte_always_inline struct vring_position
split_complete(struct virtq *ring, uint16_t from, const struct vring_buffer *buffers,
	       uint32_t count, bool writable, bool fast)
{
	struct vring_used *used = ring->split.used;
	const uint16_t mask = ring->size - 1;
	const bool in_order = vring_has(ring, VIRTIO_F_IN_ORDER);

	/*
	 * In order, one entry can stand for a run where no lengths would be lost. Elsewhere an
	 * entry often repeats the last lap's, and leaving it alone spares the guest's cache.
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

/* Whether the guest wants an interrupt for the completions between two indices. */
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

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Asking for the lines of a plain ring, and of its buffers, a step before they are needed.
 *
 * What is read from the guest here only ever steers a prefetch, so none of it has to be checked.
 */

#ifndef SLUICE_VRING_LOOKAHEAD_H
#define SLUICE_VRING_LOOKAHEAD_H

#include "prefetch.h"
#include "view.h"

#define DESCRIPTORS_PER_LINE (RTE_CACHE_LINE_SIZE / sizeof(struct vring_desc))
#define USED_ENTRIES_PER_LINE (RTE_CACHE_LINE_SIZE / sizeof(struct vring_used_elem))

/* How many of `count` entries from `at` on can be viewed, without reading the avail index. */
static __rte_always_inline uint32_t
lookahead_limit(const struct virtq *ring, struct vring_position at, uint32_t count, bool packed)
{
	return RTE_MIN(count, packed ? (uint32_t)(ring->size - at.index) :
				       (uint32_t)(uint16_t)(ring->avail_index - at.index));
}

/* DPDK's driver uses a split ring's descriptors in turn. Linux's uses them in no lasting order. */
static __rte_always_inline bool
lookahead_is_scattered(struct vring_view view, uint32_t count)
{
	return count > 1 && ((vring_view_index(view, count - 1) - vring_view_index(view, 0)) &
			     view.mask) != count - 1;
}

static __rte_always_inline void
lookahead_split_descriptors(struct vring_view view, uint32_t count, uint32_t step)
{
	const struct vring_desc *descriptors = view.descriptors;

	for (uint32_t i = 0; i < count; i += step)
		prefetch_line(&descriptors[vring_view_index(view, i) & view.mask], false);
}

/* Descriptors that are about to be read. The CPU needs no help with those that lie in a row. */
static __rte_always_inline void
lookahead_scattered_descriptors(struct vring_view view, uint32_t count)
{
	if (lookahead_is_scattered(view, count))
		lookahead_split_descriptors(view, count, 1);
}

static __rte_always_inline void
lookahead_slots(const struct virtq *ring, struct vring_position at, uint32_t count,
		bool for_writing)
{
	count = lookahead_limit(ring, at, count, true);
	for (uint32_t i = 0; i < count; i += DESCRIPTORS_PER_LINE)
		prefetch_line(&ring->packed.descriptors[at.index + i], for_writing);
}

/* The descriptors of a later batch, which starts at `at`. */
static __rte_always_inline void
lookahead_descriptors(const struct virtq *ring, struct vring_position at, uint32_t count,
		      struct vring_kind kind)
{
	const struct vring_view view = vring_view_at(ring, at);

	if (kind.packed) {
		lookahead_slots(ring, at, count, false);
		return;
	}
	count = lookahead_limit(ring, at, count, false);
	lookahead_split_descriptors(view, count,
				    lookahead_is_scattered(view, count) ? 1 : DESCRIPTORS_PER_LINE);
}

/* What the descriptors from `at` on point to: the start of a frame, or an indirect table. */
static __rte_always_inline void
lookahead_buffers(const struct virtq *ring, struct vring_position at, uint32_t count,
		  struct vring_kind kind)
{
	const struct vring_view view = vring_view_at(ring, at);
	const struct span window = *ring->window;

	count = lookahead_limit(ring, at, count, kind.packed);
	for (uint32_t i = 0; i < count; i++) {
		const struct vring_head head = vring_view_head(view, i, kind.packed);

		if ((head.flags & ~VRING_SHAPE_FLAGS) != 0)
			break;
		if (span_contains(&window, head.address))
			prefetch_line(window.host + (head.address - window.start) + PREFETCH_HEADER,
				      kind.writable);
	}
}

/* The lines that completing `count` buffers will write, so that they arrive during the copies. */
static __rte_always_inline void
lookahead_used(const struct virtq *ring, uint32_t count, struct vring_kind kind)
{
	struct vring_used *used = ring->split.used;

	if (count == 0)
		return;
	if (kind.packed) {
		lookahead_slots(ring, ring->position, count, true);
		return;
	}
	prefetch_line(used, true);
	/* In order, few entries change. */
	if (vring_has(ring, VIRTIO_F_IN_ORDER))
		return;
	for (uint32_t i = 0; i < count + USED_ENTRIES_PER_LINE - 1; i += USED_ENTRIES_PER_LINE)
		prefetch_line(&used->ring[(ring->position.index + i) & (ring->size - 1)], true);
}

#endif /* SLUICE_VRING_LOOKAHEAD_H */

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
#define SHORT_BATCH 4
#define USED_ENTRIES_PER_LINE (RTE_CACHE_LINE_SIZE / sizeof(struct vring_used_elem))

/* DPDK's driver uses a split ring's descriptors in turn. Linux's uses them in no lasting order. */
static __rte_always_inline bool
lookahead_is_scattered(struct vring_view view, uint32_t count)
{
	return count > 1 && ((vring_view_index(view, count - 1) - vring_view_index(view, 0)) &
			     view.mask) != count - 1;
}

/* Descriptors that are about to be read. The CPU needs no help with those that lie in a row. */
static __rte_always_inline void
lookahead_scattered_descriptors(struct vring_view view, uint32_t count)
{
	const struct vring_desc *descriptors = view.descriptors;

	if (lookahead_is_scattered(view, count))
		for (size_t i = 0; i < count; i++)
			prefetch_line(&descriptors[vring_view_index(view, i) & view.mask], false);
}

/* What the first `count` descriptors of a view point to: a frame's start, or an indirect table. */
static __rte_always_inline void
lookahead_buffers(struct vring_view view, const struct span *window, uint32_t count,
		  struct vring_kind kind)
{
	for (size_t i = 0; i < count; i++) {
		const struct vring_head head = vring_view_head(view, i, kind.packed);

		if ((head.flags & ~VRING_SHAPE_FLAGS) != 0)
			break;
		if (span_contains(window, head.address))
			prefetch_line(window->host + (head.address - window->start) +
					      PREFETCH_HEADER,
				      kind.writable);
	}
}

/*
 * The next receive buffers, after a batch of `count`. A short batch has too little work in which to
 * hide their lines' journey, and is likely to be followed by another. A long one only loses by
 * this.
 */
static __rte_always_inline void
lookahead_next_batch(const struct virtq *ring, uint32_t count, struct vring_kind kind)
{
	const struct vring_position at = ring->position;
	/* What can be viewed without reading the avail index again. */
	const uint32_t known = kind.packed ? (uint32_t)(ring->size - at.index) :
					     (uint16_t)(ring->avail_index - at.index);

	if (kind.writable && count <= SHORT_BATCH)
		lookahead_buffers(vring_view_at(ring, at), ring->window, RTE_MIN(count, known),
				  kind);
}

/* The lines that completing `count` buffers will write, so that they arrive during the copies. */
static __rte_always_inline void
lookahead_used(const struct virtq *ring, uint32_t count, struct vring_kind kind)
{
	struct vring_used *used = ring->split.used;

	if (count == 0)
		return;
	/* A guest that sleeps rewrites its event each time. It is read last, behind a fence. */
	if (vring_has(ring, VIRTIO_RING_F_EVENT_IDX))
		prefetch_line(kind.packed ? (const void *)ring->packed.driver :
					    &ring->split.avail->ring[ring->size],
			      false);
	if (kind.packed) {
		const uint32_t end = RTE_MIN(ring->position.index + count, (uint32_t)ring->size);

		for (uint32_t i = ring->position.index; i < end; i += DESCRIPTORS_PER_LINE)
			prefetch_line(&ring->packed.descriptors[i], true);
		return;
	}
	/* A sender reads the index for each burst, and would take an early line back. */
	if (kind.writable)
		prefetch_line(used, true);
	/* In order, few entries change. */
	if (vring_has(ring, VIRTIO_F_IN_ORDER))
		return;
	for (uint32_t i = 0; i < count + USED_ENTRIES_PER_LINE - 1; i += USED_ENTRIES_PER_LINE)
		prefetch_line(&used->ring[(ring->position.index + i) & (ring->size - 1)], true);
}

#endif /* SLUICE_VRING_LOOKAHEAD_H */

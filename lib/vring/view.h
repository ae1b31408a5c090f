/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* One way for the fast routines to read the entries on offer, in a plain ring of either layout. */

#ifndef SLUICE_VRING_VIEW_H
#define SLUICE_VRING_VIEW_H

#include "packed.h"
#include "split.h"

/* Constants that specialise an inline body, so that the other cases are compiled out. */
struct vring_kind {
	bool packed;
	bool writable;
};

/* Call an inline body with the ring's kind as a constant last argument. */
#define VRING_SPECIALISE(ring, body, ...) \
	((ring)->is_packed ? VRING_FOR_DIRECTION(ring, true, body, __VA_ARGS__) : \
			     VRING_FOR_DIRECTION(ring, false, body, __VA_ARGS__))
#define VRING_FOR_DIRECTION(ring, packed, body, ...) \
	((ring)->writable ? body(__VA_ARGS__, (struct vring_kind){packed, true}) : \
			    body(__VA_ARGS__, (struct vring_kind){packed, false}))

static __rte_always_inline bool
vring_takes_fast_routines(const struct virtq *ring, const struct vring_batch *batch)
{
	return !batch->general && vring_is_plain(ring) && !vring_is_broken(ring);
}

/* The ring from some position on. It is a copy, which stores to guest memory cannot alias. */
struct vring_view {
	void *descriptors;
	const uint16_t *avail; /* Its entries. */
	size_t from;
	size_t mask;
	uint16_t offered_flags;
};

/* A private copy of the descriptor that a buffer starts with. */
struct vring_head {
	uint64_t address;
	uint32_t length;
	uint16_t id;
	uint16_t flags; /* VRING_SHAPE_FLAGS, and others only if there is no such descriptor. */
};

static __rte_always_inline struct vring_view
vring_view_at(const struct virtq *ring, struct vring_position at)
{
	return (struct vring_view){
		.descriptors = ring->area[VRING_DESCRIPTORS],
		.avail = ring->split.avail->ring,
		.from = at.index,
		.mask = ring->size - 1,
		.offered_flags = packed_offered_flags(at.wrap),
	};
}

/* Split: the descriptor index in an entry of the available ring (virtio 1.2, 2.7.6), unchecked. */
static __rte_always_inline size_t
vring_view_index(struct vring_view view, size_t entry)
{
	return vring_load(view.avail[(view.from + entry) & view.mask]);
}

/* The caller keeps `entry` within what a split ring offers, or before a packed ring's end. */
static __rte_always_inline struct vring_head
vring_view_head(struct vring_view view, size_t entry, bool packed)
{
	if (packed) {
		struct vring_packed_desc *slot =
			(struct vring_packed_desc *)view.descriptors + view.from + entry;
		const union packed_tail tail = packed_load_tail(slot);

		return (struct vring_head){vring_load(slot->addr), tail.length, tail.id,
					   (tail.flags & (PACKED_OWNER_FLAGS | VRING_SHAPE_FLAGS)) ^
						   view.offered_flags};
	}

	const size_t index = vring_view_index(view, entry);

	if (unlikely(index > view.mask))
		return (struct vring_head){.flags = UINT16_MAX};

	const struct vring_desc *descriptor = (const struct vring_desc *)view.descriptors + index;

	return (struct vring_head){vring_load(descriptor->addr), vring_load(descriptor->len), index,
				   vring_load(descriptor->flags) & VRING_SHAPE_FLAGS};
}

/*
 * As vring_view_head(), for the commonest entry: one descriptor with no flag but its direction.
 * Give its address and the buffer's summary, or return false.
 */
static __rte_always_inline bool
vring_view_single(struct vring_view view, size_t entry, struct vring_kind kind, uint64_t *address,
		  uint64_t *summary)
{
	const uint64_t direction = vring_direction_flag(kind.writable);

	if (kind.packed) {
		struct vring_packed_desc *slot =
			(struct vring_packed_desc *)view.descriptors + view.from + entry;
		/* This turns the expected flags, and no others, into a count of one slot. */
		const uint64_t change = view.offered_flags == PACKED_AVAIL ?
						(PACKED_AVAIL | direction | 1)
							<< VRING_SLOTS_SHIFT :
						(PACKED_USED | direction | 1) << VRING_SLOTS_SHIFT;

		*summary = packed_load_tail(slot).word ^ change;
		*address = vring_load(slot->addr);
		return *summary >> VRING_SLOTS_SHIFT == 1;
	}

	const size_t index = vring_view_index(view, entry);

	if (unlikely(index > view.mask))
		return false;

	const struct vring_desc *descriptor = (const struct vring_desc *)view.descriptors + index;

	*address = vring_load(descriptor->addr);
	*summary = vring_buffer_summary(vring_load(descriptor->len), index);
	return vring_load(descriptor->flags) == direction;
}

/* virtio 1.2, 2.7.5.3.2: WRITE means nothing in a descriptor that points at a table. */
static __rte_always_inline bool
vring_head_is_table(struct vring_head head)
{
	return (head.flags & ~VRING_DESC_F_WRITE) == VRING_DESC_F_INDIRECT;
}

#endif /* SLUICE_VRING_VIEW_H */

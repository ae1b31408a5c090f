/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef GUEST_RING_H
#define GUEST_RING_H

/*
 * The driver's side of a split or packed ring, for a little-endian guest. Every buffer
 * takes one descriptor, direct or indirect, and the back end is trusted.
 */

#include <linux/virtio_ring.h>

#include "memory.h"

#define PACKED_AVAIL (1 << VRING_PACKED_DESC_F_AVAIL)
#define PACKED_USED (1 << VRING_PACKED_DESC_F_USED)

struct ring {
	bool packed;
	uint16_t size; /* A power of two. */
	/* Both run freely, so the bit above a packed ring's slot gives its wrap counter. */
	uint16_t posted, used;
	uint16_t published, known_used; /* Private copies of a split ring's indexes. */
	struct block descriptors, driver_area, device_area;
	int call; /* The eventfd for interrupts. It does not block. */
};

/* Create a ring with interrupts turned on. */
void ring_create(struct ring *ring, struct memory *memory, uint16_t size, bool packed);

void ring_disable_interrupts(struct ring *ring);

/* With EVENT_IDX, ask for an interrupt when this position is used (virtio 1.2, 2.7.7, 2.8.10). */
void ring_interrupt_at(struct ring *ring, uint16_t position);

/* Fill one entry of an indirect table with a buffer for the back end to read. */
static inline void
ring_describe(const struct ring *ring, void *table, uint16_t index, uint64_t address,
	      uint32_t length, bool last)
{
	/* A packed ring's table has no links (2.8.7), and the same layout but for them. */
	const bool linked = !ring->packed && !last;

	((struct vring_desc *)table)[index] = (struct vring_desc){
		.addr = address,
		.len = length,
		.flags = linked ? VRING_DESC_F_NEXT : 0,
		.next = linked ? index + 1 : 0,
	};
}

/* Offer a buffer. The back end may not see it before ring_publish(). */
static inline void
ring_post(struct ring *ring, uint16_t id, uint64_t address, uint32_t length, uint16_t flags)
{
	uint16_t slot = ring->posted & (ring->size - 1);

	if (ring->packed) {
		struct vring_packed_desc *desc =
			(struct vring_packed_desc *)ring->descriptors.data + slot;

		desc->addr = address;
		desc->len = length;
		desc->id = id;
		flags |= ring->posted & ring->size ? PACKED_USED : PACKED_AVAIL;
		/* Pairs with the back end's load of the flags. */
		__atomic_store_n(&desc->flags, flags, __ATOMIC_RELEASE);
	} else {
		((struct vring_desc *)ring->descriptors.data)[id] =
			(struct vring_desc){.addr = address, .len = length, .flags = flags};
		((struct vring_avail *)ring->driver_area.data)->ring[slot] = id;
	}
	ring->posted++;
}

static inline void
ring_publish(struct ring *ring)
{
	struct vring_avail *avail = (struct vring_avail *)ring->driver_area.data;

	if (ring->packed || ring->published == ring->posted)
		return;
	ring->published = ring->posted;
	/* Pairs with the back end's load of the index. */
	__atomic_store_n(&avail->idx, ring->posted, __ATOMIC_RELEASE);
}

/* Take back the next buffer that the back end has used, if there is one. */
static inline bool
ring_take_used(struct ring *ring, struct vring_used_elem *used)
{
	uint16_t slot = ring->used & (ring->size - 1);

	/* Each acquiring load pairs with the back end's store that completes buffers. */
	if (ring->packed) {
		struct vring_packed_desc *desc =
			(struct vring_packed_desc *)ring->descriptors.data + slot;
		uint16_t flags = __atomic_load_n(&desc->flags, __ATOMIC_ACQUIRE);

		if (!(flags & PACKED_USED) == !(ring->used & ring->size))
			return false;
		*used = (struct vring_used_elem){.id = desc->id, .len = desc->len};
	} else {
		struct vring_used *area = (struct vring_used *)ring->device_area.data;

		if (ring->known_used == ring->used)
			ring->known_used = __atomic_load_n(&area->idx, __ATOMIC_ACQUIRE);
		if (ring->known_used == ring->used)
			return false;
		*used = area->ring[slot];
	}
	ring->used++;
	return true;
}

#endif /* GUEST_RING_H */

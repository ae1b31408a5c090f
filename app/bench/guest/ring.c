/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A ring's areas, and the driver's control of interrupts. */

#include "ring.h"

#include <err.h>
#include <stdlib.h>
#include <sys/eventfd.h>

void
ring_create(struct ring *ring, struct memory *memory, uint16_t size, bool packed)
{
	/* A split ring's areas end with an event index (virtio 1.2, 2.7). */
	const size_t avail_size = sizeof(struct vring_avail) + (size + 1) * sizeof(uint16_t);
	const size_t used_size = sizeof(struct vring_used) + size * sizeof(struct vring_used_elem) +
				 sizeof(uint16_t);
	const size_t event_size = sizeof(struct vring_packed_desc_event);

	*ring = (struct ring){.packed = packed, .size = size, .call = eventfd(0, EFD_NONBLOCK)};
	if (ring->call < 0)
		err(EXIT_FAILURE, "eventfd");
	ring->descriptors = memory_alloc(memory, size * sizeof(struct vring_desc));
	ring->driver_area = memory_alloc(memory, packed ? event_size : avail_size);
	ring->device_area = memory_alloc(memory, packed ? event_size : used_size);
}

void
ring_disable_interrupts(struct ring *ring)
{
	void *area = ring->driver_area.data;

	if (ring->packed)
		((struct vring_packed_desc_event *)area)->flags = VRING_PACKED_EVENT_FLAG_DISABLE;
	else
		((struct vring_avail *)area)->flags = VRING_AVAIL_F_NO_INTERRUPT;
}

void
ring_interrupt_at(struct ring *ring, uint16_t position)
{
	void *area = ring->driver_area.data;

	if (ring->packed) {
		const bool wrap_counter = !(position & ring->size);

		*(struct vring_packed_desc_event *)area = (struct vring_packed_desc_event){
			.off_wrap = (position & (ring->size - 1)) |
				    wrap_counter << VRING_PACKED_EVENT_F_WRAP_CTR,
			.flags = VRING_PACKED_EVENT_FLAG_DESC,
		};
	} else {
		((struct vring_avail *)area)->ring[ring->size] = position;
	}
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "ring.h"

static void
create_packed_areas(struct ring *ring, struct memory *memory)
{
	struct vring_packed_desc_event *event;

	ring->driver_area = memory_alloc(memory, sizeof(*event));
	ring->device_area = memory_alloc(memory, sizeof(*event));
	event = (struct vring_packed_desc_event *)ring->driver_area.data;
	event->flags = VRING_PACKED_EVENT_FLAG_DISABLE;
}

static void
create_split_areas(struct ring *ring, struct memory *memory)
{
	struct vring_avail *avail;
	struct vring_used *used;
	/* Each area ends with an event index. The driver's stays 0, as Linux's does under load. */
	size_t avail_size = sizeof(*avail) + ring->size * sizeof(avail->ring[0]) + sizeof(uint16_t);
	size_t used_size = sizeof(*used) + ring->size * sizeof(used->ring[0]) + sizeof(uint16_t);

	ring->driver_area = memory_alloc(memory, avail_size);
	ring->device_area = memory_alloc(memory, used_size);
	avail = (struct vring_avail *)ring->driver_area.data;
	avail->flags = VRING_AVAIL_F_NO_INTERRUPT;
}

void
ring_create(struct ring *ring, struct memory *memory, uint16_t size, bool packed)
{
	*ring = (struct ring){
		.packed = packed,
		.size = size,
		.descriptors = memory_alloc(memory, size * sizeof(struct vring_desc)),
	};
	if (packed)
		create_packed_areas(ring, memory);
	else
		create_split_areas(ring, memory);
}

void
ring_fill_table(const struct ring *ring, void *table, const uint64_t address[2],
		const uint32_t length[2])
{
	if (ring->packed) {
		struct vring_packed_desc *desc = table;

		desc[0] = (struct vring_packed_desc){.addr = address[0], .len = length[0]};
		desc[1] = (struct vring_packed_desc){.addr = address[1], .len = length[1]};
	} else {
		struct vring_desc *desc = table;

		desc[0] = (struct vring_desc){address[0], length[0], VRING_DESC_F_NEXT, 1};
		desc[1] = (struct vring_desc){address[1], length[1], 0, 0};
	}
}

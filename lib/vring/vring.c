/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <rte_atomic.h>

#include "fetch.h"
#include "inflight.h"
#include "translate.h"
#include "vring.h"

/*
 * While we serve a packed ring, the offset in its device event area, which drivers ignore because
 * we never ask for kicks by descriptor, holds this mark. Finding it there at a start means that the
 * last back end left no position behind, and that it marked slots as packed_complete() does. The
 * low byte is the version of that convention.
 */
#define PACKED_SERVED_MARK 0x5101

/* virtio 1.2, 2.7 and 2.8.10.1: only a split ring's size must be a power of two. */
bool
vring_size_is_legal(uint32_t size, bool packed)
{
	return size > 0 && size <= VRING_MAX_SIZE && (packed || (size & (size - 1)) == 0);
}

void
vring_configure(struct virtq *ring, uint16_t size, uint64_t features, bool big_endian)
{
	ring->size = size;
	ring->features = features;
	ring->is_packed = vring_has(ring, VIRTIO_F_RING_PACKED);
	/* virtio 1.2, 2.7.3: only a legacy ring is in the guest's own byte order. */
	ring->big_endian = big_endian && !ring->is_packed && !vring_has(ring, VIRTIO_F_VERSION_1);
	ring->fault = VRING_SOUND;
}

uint32_t
vring_area_size(const struct virtq *ring, enum vring_area area)
{
	const uint32_t event = vring_has(ring, VIRTIO_RING_F_EVENT_IDX) ? sizeof(uint16_t) : 0;

	if (area == VRING_DESCRIPTORS)
		return ring->size * sizeof(struct vring_desc);
	if (ring->is_packed)
		return sizeof(struct vring_packed_desc_event);
	if (area == VRING_DRIVER_AREA)
		return sizeof(struct vring_avail) + ring->size * sizeof(uint16_t) + event;
	return sizeof(struct vring_used) + ring->size * sizeof(struct vring_used_elem) + event;
}

bool
vring_attach(struct virtq *ring, void *const areas[VRING_AREAS], const struct address_map *map)
{
	/* What our loads and stores need, which for descriptors is less than virtio asks. */
	static const uintptr_t alignment[VRING_AREAS] = {sizeof(uint64_t), VRING_AVAIL_ALIGN_SIZE,
							 VRING_USED_ALIGN_SIZE};
	static const struct span nowhere;

	for (int area = 0; area < VRING_AREAS; area++) {
		ring->area[area] = areas[area];
		if ((uintptr_t)areas[area] % alignment[area] != 0) {
			vring_break(ring, VRING_FAULT_MISALIGNED);
			return false;
		}
	}
	ring->map = map;
	ring->window = &nowhere;
	if (vring_has(ring, VIRTIO_F_ACCESS_PLATFORM))
		vring_unsettle(ring);
	return true;
}

static void
store_in_device_area(struct virtq *ring, uint16_t *field, uint16_t value)
{
	vring_store(*field, vring_order16(ring, value, false));
	vring_log_field(ring, VRING_DEVICE_AREA, field, sizeof(*field));
	if (ring->log.bitmap != NULL)
		vring_flush_log(ring);
}

/* virtio 1.2, 2.7.10 and 2.8.10: the suppression of available buffer notifications. */
static void
write_kick_request(struct virtq *ring, bool on)
{
	ring->kicks_on = on;
	if (ring->is_packed) {
		store_in_device_area(ring, &ring->packed.device->flags,
				     on ? VRING_PACKED_EVENT_FLAG_ENABLE :
					  VRING_PACKED_EVENT_FLAG_DISABLE);
	} else if (vring_has(ring, VIRTIO_RING_F_EVENT_IDX)) {
		/* An index that the guest has passed brings one kick in 65536 buffers. */
		store_in_device_area(ring, (uint16_t *)&ring->split.used->ring[ring->size],
				     on ? split_load_avail_index(ring, false) :
					  ring->position.index - 1);
	} else {
		store_in_device_area(ring, &ring->split.used->flags,
				     on ? 0 : VRING_USED_F_NO_NOTIFY);
	}
}

static void
packed_start(struct virtq *ring, uint16_t base)
{
	const bool marked = vring_load(ring->packed.device->off_wrap) == PACKED_SERVED_MARK;

	ring->position = packed_decode(base);
	if (!marked && ring->position.index >= ring->size) {
		vring_break(ring, VRING_FAULT_BASE);
		return;
	}
	packed_recover(ring, marked);
	/* Leave kicks by descriptor, if the last back end used them, before taking the offset. */
	write_kick_request(ring, true);
	store_in_device_area(ring, &ring->packed.device->off_wrap, PACKED_SERVED_MARK);
}

/* Front ends send all sorts of bases when they reconnect. The used index is always right. */
static void
split_start(struct virtq *ring)
{
	ring->position.index = vring_order16(ring, vring_load(ring->split.used->idx), false);
	ring->avail_index = ring->position.index;
	write_kick_request(ring, true);
}

void
vring_start(struct virtq *ring, uint32_t base)
{
	if (ring->is_packed)
		packed_start(ring, base);
	else
		split_start(ring);
	/* The last back end may have died between a completion and its interrupt. */
	vring_interrupt(ring);
	ring->call_owed = true;
}

void
vring_finish(struct virtq *ring)
{
	/* Their frames have been handed on, and whoever comes next would send them again. */
	vring_complete_inflight(ring, vring_inflight_count(ring));
	write_kick_request(ring, true);
	if (ring->is_packed)
		store_in_device_area(ring, &ring->packed.device->off_wrap, 0);
}

void
vring_drop(struct virtq *ring)
{
	vring_inflight_detach(ring);
	ring->fault = VRING_SOUND;
}

/* vhost-user, "A vring state description": a packed ring's base has its two positions. */
uint32_t
vring_base(const struct virtq *ring)
{
	if (!ring->is_packed)
		return ring->position.index;

	uint32_t half = ring->position.index | (ring->position.wrap ? PACKED_WRAP : 0);

	return half << 16 | half;
}

uint32_t
vring_pending(const struct virtq *ring, uint32_t limit)
{
	struct vring_position at = vring_position(ring);
	uint32_t count = 0;

	limit = RTE_MIN(limit, (uint32_t)ring->size);
	if (!ring->is_packed)
		return RTE_MIN((uint32_t)(uint16_t)(split_load_avail_index(ring, false) - at.index),
			       limit);
	for (; count < limit && packed_is_offered(ring, at); count++)
		at = packed_advance(ring, at, 1);
	return count;
}

void
vring_set_kicks(struct virtq *ring, bool on)
{
	if (on != ring->kicks_on)
		write_kick_request(ring, on);
}

bool
vring_await_kick(struct virtq *ring)
{
	write_kick_request(ring, true);
	/*
	 * Pairs with the driver's barrier between offering a buffer and deciding whether to kick:
	 * either it sees this request, or we see its buffer.
	 */
	rte_atomic_thread_fence(__ATOMIC_SEQ_CST);
	return !vring_is_empty(ring);
}

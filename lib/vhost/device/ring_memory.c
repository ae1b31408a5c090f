/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A ring's three areas are given in the front end's own addresses or, with ACCESS_PLATFORM, as
 * IOVAs (vhost-user, "A vring address description"). Each must be one stretch of our address space.
 */

#include "ring_memory.h"
#include "fetch.h"
#include "iotlb_miss.h"

#define IOMMU_PAGE 4096
#define LOOKAHEAD_BUFFERS 16
#define LOOKAHEAD_DESCRIPTORS 64

enum lookup {
	FOUND,
	MISSED,	 /* The IOTLB lacks part of it, which has been asked for. */
	OUTSIDE, /* It is not one stretch of shared memory. */
};

static enum lookup
find_by_user_address(const struct vhost_ring *ring, uint64_t address, uint32_t size,
		     struct span *found)
{
	const struct guest_memory *memory = &ring->device->session.memory;

	return guest_memory_from_user(memory, address, found) && found->size >= size ? FOUND :
										       OUTSIDE;
}

/* An area may take several entries, as long as they lead to adjacent memory. */
static enum lookup
find_by_iova(struct vhost_ring *ring, uint64_t iova, uint32_t size, uint8_t access,
	     struct span *found)
{
	const struct address_map *map = &ring->device->session.iotlb.map;
	enum lookup result = range_is_valid(iova, size) ? FOUND : OUTSIDE;

	for (uint64_t done = 0; done < size && result != OUTSIDE;) {
		const struct span *span = address_map_find(map, iova + done);

		if (span == NULL || (access & ~span->access) != 0) {
			if (map->is_complete)
				return OUTSIDE;
			iotlb_miss_report(ring, iova + done, access);
			done += IOMMU_PAGE - (iova + done) % IOMMU_PAGE;
			result = MISSED;
			continue;
		}

		uint64_t offset = iova + done - span->start;

		if (done == 0) {
			*found = *span;
			found->host += offset;
			found->guest_address += offset;
		} else if (result == FOUND && (span->mapping != found->mapping ||
					       span->host + offset != found->host + done)) {
			result = OUTSIDE;
		}
		done += span->size - offset;
	}
	return result;
}

/* Translate one area. Only a packed ring has its descriptors written (virtio 2.8). */
static enum lookup
find_area(struct vhost_ring *ring, enum vring_area area, struct span *found)
{
	const struct virtq *virtq = &ring->virtq;
	const uint64_t address = ring->setup.address[area];
	const uint32_t size = vring_area_size(virtq, area);
	const bool written =
		area == VRING_DEVICE_AREA || (area == VRING_DESCRIPTORS && virtq->is_packed);

	if (!vring_has(virtq, VIRTIO_F_ACCESS_PLATFORM))
		return find_by_user_address(ring, address, size, found);
	return find_by_iova(ring, address, size, written ? ACCESS_READ | ACCESS_WRITE : ACCESS_READ,
			    found);
}

/*
 * The front end's log address describes a split ring's used area (vhost-user, "Migration"). A
 * packed ring is written in two places, and behind an IOMMU QEMU gives an IOVA, so those are logged
 * where they really are.
 */
static void
set_up_log(struct vhost_ring *ring, const struct span found[VRING_AREAS])
{
	const struct vhost_session *session = &ring->device->session;
	struct virtq *virtq = &ring->virtq;

	virtq->log = (struct vring_log){
		.bitmap = vhost_has(ring->device, VHOST_F_LOG_ALL) ? session->log : NULL,
		.notifier = &session->log_notifier,
		.device_area = ring->setup.logged,
	};
	for (int area = 0; area < VRING_AREAS; area++)
		virtq->log.address[area] = found[area].guest_address;
	if (!virtq->is_packed && !vring_has(virtq, VIRTIO_F_ACCESS_PLATFORM))
		virtq->log.address[VRING_DEVICE_AREA] = ring->setup.log_address;
}

/* Hand the ring its areas, and the map for its descriptors. Return false if that broke it. */
static bool
attach(struct vhost_ring *ring, const struct span found[VRING_AREAS])
{
	const struct vhost_session *session = &ring->device->session;
	const bool iommu = vring_has(&ring->virtq, VIRTIO_F_ACCESS_PLATFORM);
	void *areas[VRING_AREAS];

	for (int area = 0; area < VRING_AREAS; area++) {
		areas[area] = found[area].host;
		ring->mapping[area] = found[area].mapping;
	}
	set_up_log(ring, found);
	return vring_attach(&ring->virtq, areas,
			    iommu ? &session->iotlb.map : &session->memory.physical);
}

enum ring_wait
vhost_ring_resolve(struct vhost_ring *ring)
{
	const struct vhost_session *session = &ring->device->session;
	struct span found[VRING_AREAS];
	enum lookup worst = FOUND;

	if (!ring->setup.has_addresses || session->memory.count == 0)
		return RING_WAITS_FOR_MEMORY;
	if (session->postcopy == POSTCOPY_HOLDING ||
	    (vhost_has(ring->device, VHOST_F_LOG_ALL) && session->log == NULL))
		return RING_WAITS_FOR_MIGRATION;
	for (int area = 0; area < VRING_AREAS; area++)
		worst = RTE_MAX(worst, find_area(ring, area, &found[area]));
	if (worst == MISSED)
		return RING_WAITS_FOR_IOTLB;
	if (worst == OUTSIDE) {
		/* QEMU replaces a region by removing it first, so a running ring just waits. */
		if (!ring->positioned)
			vring_break(&ring->virtq, VRING_FAULT_OUTSIDE);
		return RING_WAITS_FOR_MEMORY;
	}
	return attach(ring, found) ? RING_WAITS_FOR_NOTHING : RING_WAITS_FOR_MEMORY;
}

/*
 * Linux flushes the whole IOTLB shortly after it unmaps anything. Left to the next frame, the miss
 * would have that handed back, and a guest that gets one frame between two flushes would get none.
 */
void
vhost_ring_request_translations(struct vhost_ring *ring)
{
	struct virtq *virtq = &ring->virtq;
	struct vring_batch batch;

	vring_begin_burst(&batch, LOOKAHEAD_DESCRIPTORS, true);
	vring_fetch(virtq, &batch, LOOKAHEAD_BUFFERS);
	ring->iotlb_flushed = false;
}

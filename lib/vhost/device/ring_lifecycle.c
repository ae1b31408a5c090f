/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Starting and stopping rings, and deciding which of them can run. */

#include <string.h>

#include <rte_debug.h>

#include "control/placement.h"
#include "iotlb_miss.h"
#include "kicks.h"
#include "ring_lifecycle.h"
#include "ring_memory.h"

static struct vhost_ring *
ring_of(struct virtq *virtq)
{
	return container_of(virtq, struct vhost_ring, virtq);
}

static bool
send_miss(struct virtq *virtq, uint64_t iova, uint8_t access)
{
	return iotlb_miss_report(ring_of(virtq), iova, access);
}

static bool
send_call(struct virtq *virtq)
{
	struct vhost_ring *ring = ring_of(virtq);

	return ring->device->transport->call(ring->device, ring->index);
}

static void
alert(struct virtq *virtq)
{
	vhost_device_alert(ring_of(virtq)->device);
}

static const struct vring_ops vring_ops = {.miss = send_miss, .call = send_call, .alert = alert};

struct vhost_ring *
vhost_ring_create(struct vhost_device *device, uint16_t index)
{
	struct vhost_ring *ring = placement_alloc(sizeof(*ring));

	if (ring == NULL)
		return NULL;
	ring->device = device;
	ring->index = index;
	ring->numa_node = -1;
	ring->virtq.writable = index % 2 == 0;
	ring->virtq.ops = &vring_ops;
	return ring;
}

struct vhost_ring *
vhost_ring_get(struct vhost_device *device, uint16_t index)
{
	RTE_ASSERT(index < VHOST_MAX_RINGS);

	struct vhost_session *session = &device->session;
	struct vhost_ring *ring = session->rings[index];

	if (ring != NULL)
		return ring;
	ring = vhost_ring_create(device, index);
	if (ring == NULL)
		return NULL;
	session->rings[index] = ring;
	session->ring_count = RTE_MAX(session->ring_count, (uint16_t)((index | 1) + 1));
	return ring;
}

void
vhost_ring_free(struct vhost_ring *ring)
{
	if (ring == NULL)
		return;
	vring_drop(&ring->virtq);
	vhost_ring_set_dormant(ring, false);
	vhost_ring_set_kick(ring, &(struct notifier){0});
	notifier_close(&ring->virtq.call);
	notifier_close(&ring->error);
	placement_free(ring, sizeof(*ring));
}

/* The legacy GSO bit means that the device takes every kind of large frame (virtio 5.1.3.2). */
static uint64_t
ring_features(const struct vhost_device *device)
{
	const uint64_t large_frames =
		RTE_BIT64(VIRTIO_NET_F_HOST_TSO4) | RTE_BIT64(VIRTIO_NET_F_HOST_TSO6) |
		RTE_BIT64(VIRTIO_NET_F_HOST_ECN) | RTE_BIT64(VIRTIO_NET_F_HOST_UFO);

	return device->session.features | (vhost_has(device, VIRTIO_NET_F_GSO) ? large_frames : 0);
}

void
vhost_ring_start(struct vhost_ring *ring)
{
	if (ring->started)
		return;
	RTE_ASSERT(vring_size_is_legal(ring->setup.size,
				       vhost_has(ring->device, VIRTIO_F_RING_PACKED)));
	ring->started = true;
	ring->device->session.log_stale = false;
	ring->fault_reported = false;
	memset(ring->misses, 0, sizeof(ring->misses));
	vring_configure(&ring->virtq, ring->setup.size, ring_features(ring->device),
			ring->setup.big_endian);
}

static bool
any_ring_started(const struct vhost_device *device)
{
	struct vhost_ring *ring;

	VHOST_FOREACH_RING(ring, device)
		if (ring->started)
			return true;
	return false;
}

void
vhost_ring_abandon(struct vhost_ring *ring)
{
	struct vhost_session *session = &ring->device->session;

	if (!ring->started)
		return;
	vring_drop(&ring->virtq);
	if (ring->positioned)
		ring->setup.base = vring_base(&ring->virtq);
	ring->started = false;
	ring->setup.addresses_are_new = false;
	ring->positioned = false;
	vhost_ring_set_kick(ring, &(struct notifier){0});
	/* QEMU sends no invalidations to a stopped device, and stops reading its log. */
	if (!any_ring_started(ring->device)) {
		iotlb_clear(&session->iotlb);
		session->iotlb_stale = true;
		session->log_stale = true;
	}
}

void
vhost_ring_stop(struct vhost_ring *ring)
{
	if (ring->positioned && ring->wait == RING_WAITS_FOR_NOTHING)
		vring_finish(&ring->virtq);
	vhost_ring_abandon(ring);
}

/* An fd, or the word that there is none, is preferred (vhost-user, "In-band notifications"). */
static bool
goes_in_band(const struct vhost_ring *ring, const struct notifier *notifier)
{
	return notifier->kind == NOTIFIER_UNSET && ring->device->session.signals_in_band;
}

/* Tell the log and the front end that the ring has broken, once for each start. */
static void
report_fault(struct vhost_ring *ring)
{
	struct vhost_device *device = ring->device;
	const char *text = vring_fault_text(ring->virtq.fault);

	ring->fault_reported = true;
	device->counters[VHOST_BROKEN_RINGS]++;
	report_error(&device->reporter, text, "stopped ring %u: %s", ring->index, text);
	if (goes_in_band(ring, &ring->error))
		device->transport->ring_error(device, ring->index);
	notifier_signal(&ring->error);
}

/* Take over a ring that has its memory for the first time since it started. */
static void
find_position(struct vhost_ring *ring)
{
	vring_start(&ring->virtq, ring->setup.base);
	if (vring_is_broken(&ring->virtq))
		return;
	ring->positioned = true;
	ring->numa_node = placement_node_of(ring->virtq.area[VRING_DEVICE_AREA]);
	placement_move(ring, sizeof(*ring), ring->numa_node);
}

void
vhost_ring_update(struct vhost_ring *ring)
{
	struct virtq *virtq = &ring->virtq;
	const bool was_live = ring->live;

	virtq->call_in_band = goes_in_band(ring, &virtq->call);
	ring->wait = ring->started ? vhost_ring_resolve(ring) : RING_WAITS_FOR_START;
	if (ring->wait == RING_WAITS_FOR_NOTHING && !ring->positioned && !vring_is_broken(virtq))
		find_position(ring);
	if (vring_is_broken(virtq) && !ring->fault_reported)
		report_fault(ring);

	const bool runnable = ring->wait == RING_WAITS_FOR_NOTHING && !vring_is_broken(virtq);

	RTE_ASSERT(!runnable || ring->positioned);
	ring->live = runnable && vhost_ring_is_enabled(ring);
	if (ring->live && !was_live)
		vring_set_kicks(virtq, false);
	if (ring->live && ring->iotlb_flushed)
		vhost_ring_request_translations(ring);
	vhost_ring_set_dormant(ring, runnable && !ring->live);
}

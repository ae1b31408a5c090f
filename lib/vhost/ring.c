/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "ring.h"
#include <string.h>

#include "back_channel.h"
#include "placement.h"

static struct vhost_ring *
ring_of(struct virtq *virtq)
{
	return container_of(virtq, struct vhost_ring, virtq);
}

static bool
send_miss(struct virtq *virtq, uint64_t iova, uint8_t access)
{
	return back_channel_miss(ring_of(virtq), iova, access);
}

static bool
send_call(struct virtq *virtq)
{
	return back_channel_signal(ring_of(virtq), VHOST_USER_BACKEND_VRING_CALL);
}

static void
alert(struct virtq *virtq)
{
	vhost_device_alert(ring_of(virtq)->device);
}

static const struct vring_ops vring_ops = {.miss = send_miss, .call = send_call, .alert = alert};

struct vhost_ring *
vhost_ring_next(const struct vhost_device *device, unsigned int index)
{
	for (; index < device->session.ring_count; index++)
		if (device->session.rings[index] != NULL)
			return device->session.rings[index];
	return NULL;
}

struct vhost_ring *
vhost_ring_get(struct vhost_device *device, uint16_t index)
{
	struct vhost_session *session = &device->session;
	struct vhost_ring *ring = session->rings[index];

	if (ring != NULL)
		return ring;
	ring = placement_alloc(sizeof(*ring));
	if (ring == NULL)
		return NULL;
	ring->device = device;
	ring->index = index;
	ring->numa_node = -1;
	ring->virtq.writable = index % 2 == 0;
	ring->virtq.ops = &vring_ops;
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
	vhost_ring_set_idling(ring, false);
	vhost_ring_set_kick(ring, &(struct notifier){0});
	notifier_close(&ring->virtq.call);
	notifier_close(&ring->error);
	placement_free(ring, sizeof(*ring));
}

void
vhost_ring_start(struct vhost_ring *ring)
{
	if (ring->started)
		return;
	ring->started = true;
	ring->device->session.log_stale = false;
	ring->fault_reported = false;
	memset(ring->misses, 0, sizeof(ring->misses));
	vring_configure(&ring->virtq, ring->setup.size, ring->device->session.features,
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

bool
vhost_ring_is_enabled(const struct vhost_ring *ring)
{
	const struct vhost_device *device = ring->device;

	/* Without multiqueue, ring 2 is a control queue that the front end should have served. */
	if (ring->index >= 2 && vhost_has(device, VIRTIO_NET_F_CTRL_VQ) &&
	    !vhost_has(device, VIRTIO_NET_F_MQ))
		return false;
	if (ring->setup.enable != RING_UNTOLD)
		return ring->setup.enable == RING_ON;
	return device->session.features_set ? !vhost_has(device, VHOST_USER_F_PROTOCOL_FEATURES) :
					      !device->session.protocol_features_set;
}

/* An fd, or the word that there is none, is preferred to messages. */
static bool
goes_in_band(const struct vhost_ring *ring, const struct notifier *notifier)
{
	return notifier->kind == NOTIFIER_UNSET &&
	       vhost_has_protocol(ring->device, VHOST_USER_PROTOCOL_F_INBAND_NOTIFICATIONS);
}

static void
report_fault(struct vhost_ring *ring)
{
	struct vhost_device *device = ring->device;
	const char *text = vring_fault_text(ring->virtq.fault);

	ring->fault_reported = true;
	device->counters[VHOST_BROKEN_RINGS]++;
	report_error(&device->reporter, text, "stopped ring %u: %s", ring->index, text);
	if (goes_in_band(ring, &ring->error))
		back_channel_signal(ring, VHOST_USER_BACKEND_VRING_ERR);
	notifier_signal(&ring->error);
}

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
vhost_ring_settle(struct vhost_ring *ring)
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

	ring->live = runnable && vhost_ring_is_enabled(ring);
	if (ring->live && !was_live)
		vring_set_kicks(virtq, false);
	if (ring->live && ring->flushed)
		vhost_ring_look_ahead(ring);
	vhost_ring_set_idling(ring, runnable && !ring->live);
}

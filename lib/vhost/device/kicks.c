/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Kicks. For a live ring they are passed up, to wake a sleeping core. For a disabled one they
 * decide when its frames are discarded.
 *
 * A disabled dequeue ring is to be emptied (vhost-user, "Starting and stopping rings"). But front
 * ends also disable a ring to pause it, or just before freeing it. So we leave it alone until it
 * has been disabled for a while and the guest has kicked it since, which shows that it is still in
 * use.
 */

#include <rte_debug.h>

#include "complete.h"
#include "fetch.h"
#include "inflight.h"
#include "kicks.h"

#define DISCARD_AFTER_MS 1000
#define DISCARD_RETRY_MS 10
/* One turn's work, so that other ports get theirs. */
#define DISCARD_DESCRIPTORS 4096

/* Return one batch of a dormant ring's frames unread. No polling core has the ring. */
static void
discard(struct loop_timer *timer)
{
	struct vhost_ring *ring = container_of(timer, struct vhost_ring, discard_timer);
	struct vhost_device *device = ring->device;
	struct virtq *virtq = &ring->virtq;
	struct vring_batch batch;

	RTE_ASSERT(ring->dormant && !virtq->writable);
	/* The message that enables the ring may be among those that we have yet to read. */
	if (device->transport->has_input(device)) {
		loop_timer_start(timer, DISCARD_RETRY_MS);
		return;
	}
	/* Nothing may complete ahead of buffers that the application has not given back. */
	if (vring_inflight_count(virtq) > 0)
		return;
	vring_begin_burst(&batch, DISCARD_DESCRIPTORS, true);
	vring_fetch(virtq, &batch, VRING_BATCH_BUFFERS);
	vring_complete(virtq, &batch, batch.count);
	if (batch.count > 0) {
		device->counters[VHOST_DISABLED_DROPS] += batch.count;
		report_error(&device->reporter, &device->counters[VHOST_DISABLED_DROPS],
			     "discarding frames sent on disabled ring %u; enable the queue in the "
			     "guest (ethtool -L)",
			     ring->index);
	}
	if (vring_await_kick(virtq) && !vring_is_broken(virtq))
		loop_timer_start(timer, batch.count > 0 ? DISCARD_RETRY_MS : DISCARD_AFTER_MS);
}

void
vhost_ring_kicked(struct vhost_ring *ring)
{
	if (ring->live) {
		ring->device->ops->kicked(ring->device, ring->index);
	} else if (ring->dormant && !ring->virtq.writable) {
		uint64_t dormant_ms = loop_now_ms() - ring->dormant_since_ms;

		ring->discard_timer.expired = discard;
		loop_timer_start(&ring->discard_timer, dormant_ms > DISCARD_AFTER_MS ?
							       0 :
							       DISCARD_AFTER_MS + 1 - dormant_ms);
	}
}

void
vhost_ring_set_dormant(struct vhost_ring *ring, bool dormant)
{
	if (dormant == ring->dormant)
		return;
	ring->dormant = dormant;
	loop_timer_stop(&ring->discard_timer);
	if (!dormant)
		return;
	/* These are our last writes before the ack, after which the ring may be gone. */
	notifier_drain(&ring->kick);
	vring_await_kick(&ring->virtq);
	ring->dormant_since_ms = loop_now_ms();
}

/* Watch the kick fd, unless the guest is over its limit. If that fails, have the ring polled. */
static void
update_watch(struct vhost_ring *ring)
{
	struct vhost_device *device = ring->device;

	ring->must_poll = ring->kick.kind == NOTIFIER_POLLED;
	/* Edge-triggered, so that an fd that has hung up or cannot be drained does not spin us. */
	if (!notifier_has_fd(&ring->kick) || rate_limit_is_reached(&device->kick_limit)) {
		loop_unwatch(&ring->kick_watch);
	} else if (loop_watch(&ring->kick_watch, ring->kick.fd, EPOLLIN | EPOLLET) != 0) {
		ring->must_poll = true;
		device->ops->kicked(device, ring->index);
		device->counters[VHOST_RESOURCE_FAILURES]++;
		report_error(&device->reporter, &ring->kick_watch,
			     "cannot watch ring %u for kicks, so it will be polled; raise "
			     "fs.epoll.max_user_watches",
			     ring->index);
	}
}

static void
update_watches(struct vhost_device *device)
{
	struct vhost_ring *ring;

	VHOST_FOREACH_RING(ring, device)
		update_watch(ring);
}

static void
kick_ready(struct loop_watch *watch)
{
	struct vhost_ring *ring = container_of(watch, struct vhost_ring, kick_watch);
	struct vhost_device *device = ring->device;

	notifier_drain(&ring->kick);
	vhost_ring_kicked(ring);
	if (!rate_limit_count(&device->kick_limit))
		return;
	device->counters[VHOST_THROTTLED]++;
	report_error(
		&device->reporter, &device->kick_limit,
		"throttled: over %d kicks in %d ms, so the rest must wait; check the guest's driver",
		RATE_LIMIT_EVENTS, RATE_LIMIT_PERIOD_MS);
	update_watches(device);
}

static void
end_throttling(struct loop_timer *timer)
{
	update_watches(container_of(timer, struct vhost_device, kick_limit.timer));
}

void
vhost_kicks_init(struct vhost_device *device)
{
	device->kick_limit.timer.expired = end_throttling;
}

void
vhost_ring_set_kick(struct vhost_ring *ring, const struct notifier *kick)
{
	loop_unwatch(&ring->kick_watch);
	notifier_close(&ring->kick);
	ring->kick = *kick;
	/* QEMU's fds arrive signalled, which is not the guest's doing. */
	notifier_drain(&ring->kick);
	ring->kick_watch.ready = kick_ready;
	update_watch(ring);
}

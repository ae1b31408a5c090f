/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Kicks. For a live ring they are passed up, to wake a sleeping core. For a disabled one they
 * decide when its frames are discarded.
 *
 * The protocol wants a disabled dequeue ring emptied. But front ends also disable a ring to pause
 * it, or just before freeing it. So we leave it alone until it has been disabled for a while and
 * the guest has kicked it since, which shows that it is still in use.
 */

#include "batch.h"
#include "endpoint.h"
#include "ring.h"

#define DISCARD_AFTER_MS 1000
#define DISCARD_RETRY_MS 10
/* One turn's work, so that other ports get theirs. */
#define DISCARD_DESCRIPTORS 4096

static void
discard(struct loop_timer *timer)
{
	struct vhost_ring *ring = container_of(timer, struct vhost_ring, discard_timer);
	struct vhost_device *device = ring->device;
	struct virtq *virtq = &ring->virtq;
	const struct vring_kind kind = vring_general_kind(virtq);
	struct vring_batch batch;

	/* The message that enables the ring may be among those that we have yet to read. */
	if (endpoint_has_input(device)) {
		loop_timer_start(timer, DISCARD_RETRY_MS);
		return;
	}
	vring_begin_burst(&batch, DISCARD_DESCRIPTORS);
	vring_fetch(virtq, &batch, VRING_BATCH_BUFFERS, kind);
	vring_complete(virtq, &batch, batch.count, kind);
	if (virtq->behind)
		vring_backlog_settle(virtq, VRING_AT_ONCE);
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
	} else if (ring->idling && !ring->virtq.writable) {
		uint64_t idle_ms = loop_now_ms() - ring->idle_since_ms;

		ring->discard_timer.expired = discard;
		loop_timer_start(&ring->discard_timer,
				 idle_ms > DISCARD_AFTER_MS ? 0 : DISCARD_AFTER_MS + 1 - idle_ms);
	}
}

void
vhost_ring_set_idling(struct vhost_ring *ring, bool idling)
{
	if (idling == ring->idling)
		return;
	ring->idling = idling;
	loop_timer_stop(&ring->discard_timer);
	if (!idling)
		return;
	/* These are our last writes before the ack, after which the ring may be gone. */
	if (ring->virtq.behind && !ring->virtq.writable)
		vring_backlog_settle(&ring->virtq, VRING_AT_ONCE);
	notifier_drain(&ring->kick);
	vring_await_kick(&ring->virtq);
	ring->idle_since_ms = loop_now_ms();
}

static void
kick_ready(struct loop_watch *watch)
{
	struct vhost_ring *ring = container_of(watch, struct vhost_ring, kick_watch);

	notifier_drain(&ring->kick);
	vhost_ring_kicked(ring);
	endpoint_charge(ring->device);
}

void
vhost_ring_watch_kicks(struct vhost_ring *ring)
{
	struct vhost_device *device = ring->device;

	ring->kick_watch.ready = kick_ready;
	ring->unheard = ring->kick.kind == NOTIFIER_POLLED;
	/* Edge-triggered, so that an fd that has hung up or cannot be drained does not spin us. */
	if (!notifier_has_fd(&ring->kick) || endpoint_is_throttled(device)) {
		loop_unwatch(&ring->kick_watch);
	} else if (loop_watch(&ring->kick_watch, ring->kick.fd, EPOLLIN | EPOLLET) != 0) {
		ring->unheard = true;
		device->ops->kicked(device, ring->index);
		device->counters[VHOST_RESOURCE_FAILURES]++;
		report_error(&device->reporter, &ring->kick_watch,
			     "cannot watch ring %u for kicks, so it will be polled; raise "
			     "fs.epoll.max_user_watches",
			     ring->index);
	}
}

void
vhost_ring_set_kick(struct vhost_ring *ring, const struct notifier *kick)
{
	loop_unwatch(&ring->kick_watch);
	notifier_close(&ring->kick);
	ring->kick = *kick;
	/* QEMU's fds arrive signalled, which is not the guest's doing. */
	notifier_drain(&ring->kick);
	vhost_ring_watch_kicks(ring);
}

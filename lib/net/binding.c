/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Taking queues from their polling cores, and handing them back with the rings that are live. */

#include "binding.h"
#include "control/placement.h"
#include "datapath/dequeue.h"
#include "datapath/dequeue_batch.h"
#include "datapath/enqueue_batch.h"
#include "datapath/enqueue_segments.h"
#include "events.h"
#include "status.h"
#include "zero_copy/zero_copy.h"

static bool
pause_queue(struct sluice_queue *queue)
{
	return gate_pause(&queue->gate);
}

static bool
await_queue(struct sluice_queue *queue)
{
	gate_await_idle(&queue->gate);
	queue->binding_count = 0;
	queue->next_binding = 0;
	return false;
}

void
port_pause(struct vhost_device *device)
{
	if (queue_set_for_each(&port_of(device)->queues, pause_queue))
		gate_synchronize();
	queue_set_for_each(&port_of(device)->queues, await_queue);
}

static void
bind_ring(struct sluice_port *port, struct sluice_queue *queue, struct vhost_ring *ring)
{
	if (queue == NULL || !queue->started)
		return;

	struct binding *binding = &queue->bindings[queue->binding_count++];

	ring->virtq.headers_are_read = dequeue_reads_headers(&ring->virtq);
	*binding = (struct binding){
		.ring = ring,
		.routine = queue->direction == SLUICE_DEQUEUE ? dequeue_batch :
								enqueue_batch_routine(queue->width),
	};
	if (port->lender != NULL)
		zero_copy_bind(port->lender, queue, binding);
}

static struct sluice_queue *
dequeue_queue_for(const struct sluice_port *port, uint16_t ring)
{
	const uint16_t spread = port->queues.directions[SLUICE_DEQUEUE].spread;
	const uint16_t pair = ring / 2;

	return queue_set_find(&port->queues, SLUICE_DEQUEUE, spread > 0 ? pair % spread : pair);
}

/* A ring has one queue, so no lock is ever needed. */
static void
bind_dequeue_rings(struct sluice_port *port)
{
	struct vhost_ring *ring;

	VHOST_FOREACH_RING(ring, &port->device)
		if (ring->live && !ring->virtq.writable)
			bind_ring(port, dequeue_queue_for(port, ring->index), ring);
}

/*
 * A queue has one ring, which keeps its flows in order. Queues that share one take its lock. No
 * queue gets `set_aside`, which may be NULL.
 */
static void
bind_enqueue_rings(struct sluice_port *port, const struct vhost_ring *set_aside)
{
	const struct queue_table *side = &port->queues.directions[SLUICE_ENQUEUE];
	struct vhost_ring *live[SLUICE_MAX_PAIRS];
	struct sluice_queue *first_user[SLUICE_MAX_PAIRS] = {0};
	struct vhost_ring *ring;
	uint16_t live_count = 0;

	VHOST_FOREACH_RING(ring, &port->device)
		if (ring->live && ring->virtq.writable && ring != set_aside)
			live[live_count++] = ring;
	for (uint16_t i = 0; i < side->count && live_count > 0; i++) {
		struct sluice_queue *queue = side->queues[i];

		ring = i < SLUICE_MAX_PAIRS ? port->device.session.rings[2 * (size_t)i] : NULL;
		if (ring == NULL || !ring->live)
			ring = i < side->spread ? live[i % live_count] : NULL;
		else if (ring == set_aside)
			ring = live[i % live_count];
		if (ring == NULL || queue == NULL || !queue->started)
			continue;
		bind_ring(port, queue, ring);

		struct sluice_queue **first = &first_user[ring->index / 2];

		queue->shared = *first != NULL;
		if (queue->shared)
			(*first)->shared = true;
		else
			*first = queue;
	}
}

/* virtio 1.2, 5.1.4.1: the MTU leaves out the link header, in which we allow two VLAN tags. */
static uint32_t
guest_max_frame(const struct vhost_device *device)
{
	if (device->session.mtu == 0 || !vhost_has(device, VIRTIO_NET_F_MTU))
		return SLUICE_MAX_FRAME;
	return device->session.mtu + RTE_ETHER_HDR_LEN + VLAN_ALLOWANCE;
}

static void
follow_ring_to_its_node(struct sluice_queue *queue)
{
	const int node = queue->bindings[0].ring->numa_node;

	if (node != queue->numa_node)
		placement_move(queue, sizeof(*queue), node);
	queue->numa_node = node;
}

/*
 * Kernels' drivers take EVENT_IDX. They send in fits and starts, which can mislead the trial into
 * choosing pauses, and each pause then delays the next reply.
 */
static void
choose_backoff(struct sluice_queue *queue)
{
	const bool enabled = (queue->config.flags & SLUICE_QUEUE_BACKOFF) != 0 &&
			     !vring_has(&queue->bindings[0].ring->virtq, VIRTIO_RING_F_EVENT_IDX);

	if (enabled != queue->backoff.enabled)
		queue->backoff = (struct backoff){.enabled = enabled};
}

/* Segments wait for a ring that is only away for a moment, and are not for the next guest. */
static void
close_queue(struct sluice_queue *queue)
{
	gate_close(&queue->gate);
	if (queue->started && port_link_is_up(port_of(queue->set->device)))
		return;
	dequeue_drop_segments(queue, SLUICE_DROP_STOPPED);
	enqueue_drop_leftover(queue, atomic_exchange(&queue->leftover, NULL), SLUICE_DROP_STOPPED);
}

static bool
resume_queue(struct sluice_queue *queue)
{
	const struct sluice_port *port = port_of(queue->set->device);

	if (queue->binding_count == 0) {
		close_queue(queue);
		return false;
	}
	follow_ring_to_its_node(queue);
	choose_backoff(queue);
	queue->guest_max_frame = guest_max_frame(&port->device);
	queue->feature_mask = port->guest_offloads ? UINT64_MAX : ~OFFLOAD_GUEST_FEATURES;
	/* The next burst works out whether there really is any. */
	queue->extra_work = true;
	if (queue->leftover != NULL)
		queue_request_follow_up(queue, FOLLOW_UP_LEFTOVER);
	gate_open(&queue->gate);
	/* After opening: pairs with sluice_queue_arm(), so one of us sees the other. */
	queue_wake(queue);
	return false;
}

void
port_resume(struct vhost_device *device)
{
	struct sluice_port *port = port_of(device);
	const struct vhost_ring *set_aside =
		port->lender != NULL ? zero_copy_begin_binding(port->lender) : NULL;

	bind_dequeue_rings(port);
	bind_enqueue_rings(port, set_aside);
	queue_set_for_each(&port->queues, resume_queue);
	port_post_events(port);
}

void
port_kicked(struct vhost_device *device, uint16_t ring)
{
	struct sluice_queue *queue = dequeue_queue_for(port_of(device), ring);

	if (queue != NULL && ring % 2 == 1)
		queue_wake(queue);
}

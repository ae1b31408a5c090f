/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Taking queues from their polling cores, and handing them back with the rings that are live. */

#include "control/placement.h"
#include "lender.h"
#include "unpack.h"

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
	if (port_for_each_queue(port_of(device), pause_queue))
		gate_synchronize();
	port_for_each_queue(port_of(device), await_queue);
}

static void
bind_ring(struct sluice_queue *queue, struct vhost_ring *ring)
{
	if (queue == NULL || !queue->started)
		return;

	const bool fast = queue_is_fast_for(queue, ring);
	struct binding *binding = &queue->bindings[queue->binding_count++];

	ring->virtq.headers_are_read = unpack_reads_headers(&ring->virtq);
	if (binding == queue->bindings)
		queue->short_cut_limit = RTE_MIN(queue->config.max_frame, LONGEST_INLINE);
	*binding = (struct binding){
		.ring = ring,
		.routine = queue->direction == SLUICE_DEQUEUE ?
				   dequeue_routine(fast, ring->virtq.is_packed, queue->width) :
				   enqueue_routine(fast, ring->virtq.is_packed, queue->width),
	};
	if (queue->port->lender != NULL)
		lender_bind(queue->port->lender, queue, binding);
}

static struct sluice_queue *
dequeue_queue_for(const struct sluice_port *port, uint16_t ring)
{
	const uint16_t spread = port->directions[SLUICE_DEQUEUE].spread;
	const uint16_t pair = ring / 2;

	return port_find_queue(port, SLUICE_DEQUEUE, spread > 0 ? pair % spread : pair);
}

/* A ring has one queue, so no lock is ever needed. */
static void
bind_dequeue_rings(struct sluice_port *port)
{
	struct vhost_ring *ring;

	VHOST_FOREACH_RING(ring, &port->device)
		if (ring->live && !ring->virtq.writable)
			bind_ring(dequeue_queue_for(port, ring->index), ring);
}

/* A queue has one ring, which keeps its flows in order. Queues that share one take its lock. */
static void
bind_enqueue_rings(struct sluice_port *port)
{
	const struct port_direction *side = &port->directions[SLUICE_ENQUEUE];
	struct vhost_ring *live[SLUICE_MAX_PAIRS];
	struct sluice_queue *first_user[SLUICE_MAX_PAIRS] = {0};
	struct vhost_ring *ring;
	uint16_t live_count = 0;

	VHOST_FOREACH_RING(ring, &port->device)
		if (ring->live && ring->virtq.writable)
			live[live_count++] = ring;
	for (uint16_t i = 0; i < side->count && live_count > 0; i++) {
		struct sluice_queue *queue = side->queues[i];

		ring = i < SLUICE_MAX_PAIRS ? port->device.session.rings[2 * (size_t)i] : NULL;
		if (ring == NULL || !ring->live)
			ring = i < side->spread ? live[i % live_count] : NULL;
		if (ring == NULL || queue == NULL || !queue->started)
			continue;
		bind_ring(queue, ring);

		struct sluice_queue **first = &first_user[ring->index / 2];

		queue->shared = *first != NULL;
		if (queue->shared)
			(*first)->shared = true;
		else
			*first = queue;
	}
}

static uint32_t
guest_max_frame(const struct vhost_device *device)
{
	if (device->session.mtu == 0 || !vhost_has(device, VIRTIO_NET_F_MTU))
		return SLUICE_MAX_FRAME;
	return device->session.mtu + RTE_ETHER_HDR_LEN + RTE_VLAN_HLEN;
}

static void
follow_ring_to_its_node(struct sluice_queue *queue)
{
	const int node = queue->bindings[0].ring->numa_node;

	if (node != queue->numa_node)
		placement_move(queue, sizeof(*queue), node);
	queue->numa_node = node;
}

static bool
resume_queue(struct sluice_queue *queue)
{
	if (queue->binding_count == 0) {
		if (queue->held.mbuf != NULL && (!queue->started || !port_link_is_up(queue->port)))
			queue_drop_held(queue, SLUICE_DROP_STOPPED);
		gate_close(&queue->gate);
		return false;
	}
	follow_ring_to_its_node(queue);
	queue->guest_max_frame = guest_max_frame(&queue->port->device);
	/* The next burst works out whether it needs to take the long way. */
	queue->detour = true;
	gate_open(&queue->gate);
	/* After opening: pairs with sluice_queue_arm(), so one of us sees the other. */
	queue_wake(queue);
	return false;
}

void
port_resume(struct vhost_device *device)
{
	struct sluice_port *port = port_of(device);

	if (port->lender != NULL)
		lender_begin_binding(port->lender);
	bind_dequeue_rings(port);
	bind_enqueue_rings(port);
	port_for_each_queue(port, resume_queue);
	if (port->lender != NULL)
		lender_report(port->lender);
	port_post_events(port);
}

void
port_kicked(struct vhost_device *device, uint16_t ring)
{
	struct sluice_queue *queue = dequeue_queue_for(port_of(device), ring);

	if (queue != NULL && ring % 2 == 1)
		queue_wake(queue);
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Snapshots of a port's state, taken without stopping its traffic. */

#include <errno.h>

#include <rte_string_fns.h>

#include "status.h"
#include "zero_copy/zero_copy.h"

bool
port_link_is_up(const struct sluice_port *port)
{
	bool running[DIRECTIONS] = {false, false};
	struct vhost_ring *ring;

	VHOST_FOREACH_RING(ring, &port->device)
		running[ring->index % 2] |= ring->positioned;
	return running[0] && running[1];
}

static enum sluice_state
ring_state(const struct vhost_ring *ring)
{
	if (ring->wait == RING_WAITS_FOR_MEMORY && ring->virtq.fault != VRING_FAULT_MISALIGNED)
		return SLUICE_STATE_MEMORY_NOT_SHARED;
	if (vring_is_broken(&ring->virtq))
		return SLUICE_STATE_RING_BROKEN;
	if (ring->wait != RING_WAITS_FOR_NOTHING)
		return SLUICE_STATE_WAITING;
	return ring->live ? SLUICE_STATE_RUNNING : SLUICE_STATE_QUEUE_DISABLED;
}

/* Whether this is the first receive ring, and it has never been offered a buffer. */
static bool
is_unused(const struct vhost_ring *ring)
{
	const struct virtq *virtq = &ring->virtq;
	const uint64_t *first_descriptor = virtq->area[VRING_DESCRIPTORS];

	return ring->index == 0 && ring->wait == RING_WAITS_FOR_NOTHING &&
	       vring_position(virtq).index == 0 && vring_pending(virtq, 1) == 0 &&
	       (vring_load(first_descriptor[0]) | vring_load(first_descriptor[1])) == 0;
}

/*
 * Memory that a front end maps privately reaches us as a file of zeros. Linux offers receive
 * buffers at once. DPDK's driver offers none until its port starts, but it has turned interrupts
 * off.
 */
static bool
looks_blank(const struct vhost_ring *ring)
{
	const uint16_t *driver_area = ring->virtq.area[VRING_DRIVER_AREA];

	return is_unused(ring) && (vring_load(driver_area[0]) | vring_load(driver_area[1])) == 0;
}

/* Each direction is as good as its best ring, unless one is broken. */
static enum sluice_state
rings_state(const struct vhost_device *device, bool (*is_blank)(const struct vhost_ring *ring),
	    enum sluice_state if_blank)
{
	enum sluice_state best[DIRECTIONS] = {SLUICE_STATE_NO_DRIVER, SLUICE_STATE_NO_DRIVER};
	struct vhost_ring *ring;

	VHOST_FOREACH_RING(ring, device) {
		if (!ring->started)
			continue;

		const enum sluice_state state = ring_state(ring);

		if (state == SLUICE_STATE_RING_BROKEN)
			return state;
		if (state == SLUICE_STATE_RUNNING && is_blank(ring))
			return if_blank;
		best[ring->index % 2] = RTE_MAX(best[ring->index % 2], state);
	}
	return RTE_MIN(best[0], best[1]);
}

static bool
is_bound(struct sluice_queue *queue)
{
	return queue->binding_count > 0;
}

static enum sluice_state
vhost_user_state(const struct vhost_device *device)
{
	if (!device->is_open)
		return SLUICE_STATE_NO_SOCKET;
	if (!vhost_is_connected(device))
		return SLUICE_STATE_NO_CONNECTION;
	/* QEMU gives up between these two steps if it has no memory to share. */
	if (device->session.features_set && device->session.memory.count == 0)
		return SLUICE_STATE_MEMORY_NOT_SHARED;
	return rings_state(device, looks_blank, SLUICE_STATE_MEMORY_NOT_SHARED);
}

static enum sluice_state
vduse_state(const struct vduse *vduse)
{
	static const enum sluice_state states[] = {
		[VDUSE_BROKEN] = SLUICE_STATE_DEVICE_BROKEN,
		[VDUSE_UNATTACHED] = SLUICE_STATE_NOT_ATTACHED,
		[VDUSE_UNBOUND] = SLUICE_STATE_NO_BUS_DRIVER,
		[VDUSE_IDLE] = SLUICE_STATE_NOT_STARTED,
	};

	if (!vduse->device->is_open)
		return SLUICE_STATE_NO_DEVICE;

	const enum vduse_stage stage = vduse_stage(vduse);

	if (stage != VDUSE_STARTED)
		return states[stage];

	/* Linux offers no buffer before the interface is brought up. */
	const enum sluice_state state =
		rings_state(vduse->device, is_unused, SLUICE_STATE_INTERFACE_DOWN);

	return state == SLUICE_STATE_NO_DRIVER ? SLUICE_STATE_NOT_STARTED : state;
}

enum sluice_state
port_state(struct sluice_port *port)
{
	const enum sluice_state state =
		port_is_vduse(port) ? vduse_state(&port->vduse) : vhost_user_state(&port->device);

	if (state == SLUICE_STATE_RUNNING && !queue_set_for_each(&port->queues, is_bound))
		return SLUICE_STATE_PORT_STOPPED;
	return state;
}

static int
first_numa_node(const struct vhost_device *device)
{
	struct vhost_ring *ring;

	VHOST_FOREACH_RING(ring, device)
		if (ring->positioned)
			return ring->numa_node;
	return -1;
}

void
sluice_port_status(struct sluice_port *port, struct sluice_port_status *status)
{
	const struct vhost_device *device = &port->device;
	const struct vhost_session *session = &device->session;

	loop_lock();
	*status = (struct sluice_port_status){
		.state = port_state(port),
		.client = port->endpoint.is_client,
		.connected = vhost_is_connected(device),
		.link_up = port_link_is_up(port),
		.device_status = session->status,
		.mtu = session->mtu,
		.rings = session->ring_count,
		.regions = session->memory.count,
		.iotlb_entries = session->iotlb.map.count,
		.numa_node = first_numa_node(device),
		.offered_features = device->offered_features,
		.features = session->features,
		.protocol_features = port->endpoint.front_end.protocol_features,
		.zero_copy = port->lender != NULL,
		.copy_reason = port->lender != NULL ? zero_copy_reason(port->lender) : NULL,
	};
	rte_strlcpy(status->path, port->endpoint.file.address.sun_path, sizeof(status->path));
	rte_strlcpy(status->last_error, device->reporter.last_error, sizeof(status->last_error));
	loop_unlock();
}

static struct sluice_ring_status
describe_ring(const struct sluice_port *port, const struct vhost_ring *ring)
{
	const struct virtq *virtq = &ring->virtq;
	const struct vring_position position = vring_position(virtq);
	const bool readable = ring->positioned && ring->wait == RING_WAITS_FOR_NOTHING;

	return (struct sluice_ring_status){
		.size = ring->started ? virtq->size : ring->setup.size,
		.started = ring->started,
		.enabled = vhost_ring_is_enabled(ring),
		.broken = vring_is_broken(virtq),
		.packed = virtq->is_packed,
		.has_kick_fd = notifier_has_fd(&ring->kick),
		.has_call_fd = notifier_has_fd(&virtq->call),
		.wrap = position.wrap,
		.position = position.index,
		.lent = port->lender != NULL ? zero_copy_lent(port->lender, ring) : 0,
		.pending = readable ? vring_pending(virtq, UINT32_MAX) : 0,
	};
}

int
sluice_port_ring(struct sluice_port *port, uint16_t index, struct sluice_ring_status *status)
{
	const struct vhost_session *session = &port->device.session;

	loop_lock();

	const bool exists = index < session->ring_count;

	*status = exists && session->rings[index] != NULL ?
			  describe_ring(port, session->rings[index]) :
			  (struct sluice_ring_status){0};
	loop_unlock();
	return exists ? 0 : -ENOENT;
}

int
sluice_port_region(struct sluice_port *port, uint16_t index, struct sluice_region_status *status)
{
	const struct guest_memory *memory = &port->device.session.memory;

	loop_lock();

	const bool exists = index < memory->count;

	if (exists)
		*status = (struct sluice_region_status){
			.guest_address = memory->regions[index].guest_address,
			.user_address = memory->regions[index].user_address,
			.size = memory->regions[index].size,
			.page_size = memory->regions[index].mapping->page_size,
		};
	loop_unlock();
	return exists ? 0 : -ENOENT;
}

const char *
sluice_queue_routine(struct sluice_queue *queue)
{
	static const char *const fast_names[VECTOR_WIDTHS][2] = {
		[VECTOR_NONE] = {"fast split scalar", "fast packed scalar"},
#ifdef RTE_ARCH_X86
		[VECTOR_128] = {"fast split SSE4.2", "fast packed SSE4.2"},
		[VECTOR_256] = {"fast split AVX2", "fast packed AVX2"},
		[VECTOR_512] = {"fast split AVX-512", "fast packed AVX-512"},
#elif defined(RTE_ARCH_ARM)
		[VECTOR_128] = {"fast split NEON", "fast packed NEON"},
#else
		[VECTOR_128] = {"fast split 128-bit", "fast packed 128-bit"},
#endif
	};
	const char *name = "idle";

	loop_lock();
	if (queue->binding_count > 0) {
		const struct vhost_ring *ring = queue->bindings[0].ring;

		name = queue_is_fast_for(queue, &ring->virtq) ?
			       fast_names[queue->width][ring->virtq.is_packed] :
			       "general";
	}
	loop_unlock();
	return name;
}

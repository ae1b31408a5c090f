/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Starting a ring's queue, and turning its kicks on and off. */

#include <stdlib.h>

#include <rte_vhost.h>

#include "ring.h"

/*
 * Users of this API take whatever offloads they leave on offer. But OVS aborts on an unfinished
 * checksum beneath more VLAN tags than it parses, by default one.
 */
static uint32_t
dequeue_flags(uint64_t flags)
{
	return (flags & RTE_VHOST_USER_NET_COMPLIANT_OL_FLAGS ? SLUICE_QUEUE_LRO :
								SLUICE_QUEUE_LEGACY_FLAGS) |
	       SLUICE_QUEUE_ONE_TAG |
	       (flags & RTE_VHOST_USER_LINEARBUF_SUPPORT ? SLUICE_QUEUE_LINEAR : 0) |
	       (flags & RTE_VHOST_USER_EXTBUF_SUPPORT ? SLUICE_QUEUE_EXTBUF : 0);
}

struct compat_ring *
compat_ring_create(struct sluice_port *port, uint16_t index, uint64_t flags, uint32_t queue_flags)
{
	const enum sluice_direction direction = compat_ring_direction(index);
	const struct sluice_queue_config config = {
		.flags = dequeue_flags(flags) | queue_flags,
		.mbuf_port = RTE_MBUF_PORT_INVALID,
	};
	struct sluice_queue *queue = sluice_port_queue(port, direction, index / 2);
	struct compat_ring *ring =
		queue != NULL ? aligned_alloc(RTE_CACHE_LINE_SIZE, sizeof(*ring)) : NULL;

	if (ring == NULL)
		return NULL;
	*ring = (struct compat_ring){.lock = RTE_SPINLOCK_INITIALIZER, .queue = queue};
	sluice_queue_start(queue, &config);
	return ring;
}

static void
set_kicks(struct compat_ring *ring, bool on, bool chosen)
{
	rte_spinlock_lock(&ring->lock);
	ring->kicks_chosen = chosen;
	sluice_queue_arm(ring->queue, on);
	rte_spinlock_unlock(&ring->lock);
}

void
compat_ring_choose_kicks(struct compat_ring *ring, bool on)
{
	set_kicks(ring, on, true);
}

void
compat_ring_forget_kicks(struct compat_ring *ring)
{
	set_kicks(ring, false, false);
}

/*
 * With librte_vhost a new guest kicks until it is told not to. Nobody can notice that before they
 * have the fd, so an application that only polls never makes its guests pay for kicks.
 */
int
compat_ring_kick_fd(struct compat_ring *ring)
{
	const int fd = sluice_queue_wake_fd(ring->queue);

	if (fd < 0)
		return -1;
	rte_spinlock_lock(&ring->lock);
	if (!ring->kicks_chosen)
		sluice_queue_arm(ring->queue, true);
	rte_spinlock_unlock(&ring->lock);
	return fd;
}

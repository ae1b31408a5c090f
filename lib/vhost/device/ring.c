/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Looking at a device's rings. */

#include "ring.h"

struct vhost_ring *
vhost_ring_next(const struct vhost_device *device, unsigned int index)
{
	for (; index < device->session.ring_count; index++)
		if (device->session.rings[index] != NULL)
			return device->session.rings[index];
	return NULL;
}

bool
vhost_ring_is_enabled(const struct vhost_ring *ring)
{
	const struct vhost_device *device = ring->device;

	/*
	 * Without multiqueue, ring 2 is the control queue (virtio 5.1.2), which the front end
	 * should have served itself.
	 */
	if (ring->index >= 2 && vhost_has(device, VIRTIO_NET_F_CTRL_VQ) &&
	    !vhost_has(device, VIRTIO_NET_F_MQ))
		return false;
	if (ring->setup.enable != RING_ENABLE_UNSET)
		return ring->setup.enable == RING_ENABLED;
	return !device->session.rings_start_disabled;
}

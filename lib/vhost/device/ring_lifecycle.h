/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A ring's life. The transport records what the front end says in the ring's `setup`;
 * vhost_ring_update() then works out from scratch whether the ring can run, so the order of
 * requests does not matter.
 *
 * The data path must be paused for all of these.
 */

#ifndef SLUICE_VHOST_DEVICE_RING_LIFECYCLE_H
#define SLUICE_VHOST_DEVICE_RING_LIFECYCLE_H

#include "ring.h"

/* Make a ring that the caller owns and serves, unknown to the session. NULL if memory is short. */
struct vhost_ring *vhost_ring_create(struct vhost_device *device, uint16_t index);

/* Return a ring, creating it if need be. NULL if memory is short. The session owns it. */
struct vhost_ring *vhost_ring_get(struct vhost_device *device, uint16_t index);

/* Free a ring and close its fds, without touching guest memory. NULL is accepted. */
void vhost_ring_free(struct vhost_ring *ring);

/* Start with the present size and features, unless already started. The size must be legal. */
void vhost_ring_start(struct vhost_ring *ring);

/* Stop, leaving the position in `setup.base` and the ring fit for the next back end. */
void vhost_ring_stop(struct vhost_ring *ring);

/* Stop without touching guest memory, which may no longer hold a ring. */
void vhost_ring_abandon(struct vhost_ring *ring);

/* Bring `wait`, `live` and the ring's memory into line with the session. */
void vhost_ring_update(struct vhost_ring *ring);

#endif /* SLUICE_VHOST_DEVICE_RING_LIFECYCLE_H */

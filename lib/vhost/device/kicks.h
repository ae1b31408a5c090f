/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The guest's notifications of available buffers (virtio 2.3), which the control thread receives.
 */

#ifndef SLUICE_VHOST_DEVICE_KICKS_H
#define SLUICE_VHOST_DEVICE_KICKS_H

#include "ring.h"

/* Prepare the limit on a new device's rate of kicks. */
void vhost_kicks_init(struct vhost_device *device);

/* Replace the kick fd, taking the new one over. */
void vhost_ring_set_kick(struct vhost_ring *ring, const struct notifier *kick);

/* Act on a kick, however it came. */
void vhost_ring_kicked(struct vhost_ring *ring);

/* While paused: say whether the ring can run but is disabled. */
void vhost_ring_set_dormant(struct vhost_ring *ring, bool dormant);

#endif /* SLUICE_VHOST_DEVICE_KICKS_H */

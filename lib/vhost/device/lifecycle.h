/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Creating and destroying a device, and changing it while bursts may be running. */

#ifndef SLUICE_VHOST_DEVICE_LIFECYCLE_H
#define SLUICE_VHOST_DEVICE_LIFECYCLE_H

#include "device.h"

/* Set up a zeroed device. Return 0 or a negative errno. */
int vhost_device_init(struct vhost_device *device, const struct vhost_device_ops *ops);

/* Release a device whose transport has been closed. */
void vhost_device_destroy(struct vhost_device *device);

/* Bracket each change to what the data path reads. Resuming brings every ring up to date. */
void vhost_device_pause(struct vhost_device *device);
void vhost_device_resume(struct vhost_device *device);

/* While paused: make the session that of a new connection, without touching guest memory. */
void vhost_device_clear_session(struct vhost_device *device);

#endif /* SLUICE_VHOST_DEVICE_LIFECYCLE_H */

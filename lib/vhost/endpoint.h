/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A device's socket: listening or connecting, one front end at a time, at a bounded rate. */

#ifndef SLUICE_VHOST_ENDPOINT_H
#define SLUICE_VHOST_ENDPOINT_H

#include "device.h"

void endpoint_init(struct vhost_device *device);

/* Listen on `endpoint.file`, or connect to it if `endpoint.is_client`. 0 or a negative errno. */
int endpoint_open(struct vhost_device *device);

/* Serve a copy of a listening or connected socket instead. 0 or a negative errno. */
int endpoint_adopt(struct vhost_device *device, int fd);

/* End the connection, if there is one, and wait for the next. */
void endpoint_disconnect(struct vhost_device *device);

void endpoint_close(struct vhost_device *device);

/* Whether the front end has sent something that we have not read. */
bool endpoint_has_input(const struct vhost_device *device);

/* Count a message, kick or connection against the peer's rate limit. */
void endpoint_charge(struct vhost_device *device);

static inline bool
endpoint_is_throttled(const struct vhost_device *device)
{
	return device->endpoint.throttle.armed;
}

#endif /* SLUICE_VHOST_ENDPOINT_H */

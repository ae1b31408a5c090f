/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Which queue serves which ring. These are vhost_device_ops. */

#ifndef SLUICE_NET_BINDING_H
#define SLUICE_NET_BINDING_H

#include "port.h"

void port_pause(struct vhost_device *device);
void port_resume(struct vhost_device *device);
void port_kicked(struct vhost_device *device, uint16_t ring);

#endif /* SLUICE_NET_BINDING_H */

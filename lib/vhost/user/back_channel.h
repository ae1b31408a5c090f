/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Requests from us to the front end (vhost-user, "Slave communication"). None asks for a reply or
 * waits for room, since the front end may be waiting for us. These are vhost_transport_ops, which
 * has their contracts.
 */

#ifndef SLUICE_VHOST_USER_BACK_CHANNEL_H
#define SLUICE_VHOST_USER_BACK_CHANNEL_H

#include "device/device.h"

bool back_channel_iotlb_miss(struct vhost_device *device, uint64_t iova, uint8_t access);
bool back_channel_call(struct vhost_device *device, uint16_t ring);
void back_channel_ring_error(struct vhost_device *device, uint16_t ring);
void back_channel_config_changed(struct vhost_device *device);

#endif /* SLUICE_VHOST_USER_BACK_CHANNEL_H */

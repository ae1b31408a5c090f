/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Requests from us to the front end. None asks for a reply or waits for room, since the front end
 * may be waiting for us. Whoever owns a ring may send for it, a polling core included.
 */

#ifndef SLUICE_VHOST_BACK_CHANNEL_H
#define SLUICE_VHOST_BACK_CHANNEL_H

#include "ring.h"

/* Ask for a translation, unless that was done lately. Return whether a request went out. */
bool back_channel_miss(struct vhost_ring *ring, uint64_t iova, uint8_t access);

/* Forget the requests that an update answers, so that the next miss there is sent at once. */
void back_channel_miss_answered(struct vhost_ring *ring, const struct iotlb_update *update);

/* Send VRING_CALL or VRING_ERR. Return whether it went out. */
bool back_channel_signal(struct vhost_ring *ring, enum vhost_backend_request request);

void back_channel_config_changed(struct vhost_device *device);

#endif /* SLUICE_VHOST_BACK_CHANNEL_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* What vhost-user knows of a front end, beyond what the device does. Hold the loop's lock. */

#ifndef SLUICE_VHOST_USER_FRONT_END_H
#define SLUICE_VHOST_USER_FRONT_END_H

#include "control/rate_limit.h"
#include "device/device.h"
#include "protocol.h"

struct front_end {
	/* The offer, which outlives connections. */
	uint64_t offered_protocol_features;
	uint32_t mem_slots;

	uint64_t protocol_features;
	bool protocol_features_set;
	struct notifier
		back_channel; /* Polling cores send on it, so change it only while paused. */
	int userfault_fd;     /* Unless post-copy is off. */

	/* The call fds that have been expedited lately. This outlasts connections. */
	struct period expedited;
};

/* The device's transport must be vhost-user. */
static inline struct front_end *
front_end_of(const struct vhost_device *device)
{
	return device->transport_state;
}

static inline bool
vhost_has_protocol(const struct vhost_device *device, enum vhost_protocol_feature feature)
{
	return (front_end_of(device)->protocol_features & RTE_BIT64(feature)) != 0;
}

#endif /* SLUICE_VHOST_USER_FRONT_END_H */

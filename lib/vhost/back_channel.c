/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <string.h>

#include "back_channel.h"

#define MISS_PAGE 4096
/*
 * The front end does not answer a miss for an unmapped address, so requests must expire. But not
 * soon: a repeat that arrives after the guest has unmapped the buffer is a fault in its IOMMU.
 */
#define MISS_PATIENCE_MS 3000
#define MISS_RESEND_MS 50

static bool
send_request(const struct vhost_device *device, enum vhost_backend_request request,
	     const void *payload, uint32_t size)
{
	const struct notifier *channel = &device->session.back_channel;
	const struct vhost_user_header header = {request, VHOST_USER_VERSION, size};

	return notifier_has_fd(channel) && message_send(channel->fd, &header, payload, -1) == 0;
}

bool
back_channel_miss(struct vhost_ring *ring, uint64_t iova, uint8_t access)
{
	struct ring_miss *miss = &ring->misses[iova / MISS_PAGE % RING_MISSES];
	const uint64_t now = loop_now_ms();
	struct vhost_iotlb_msg request;

	/* A slot taken by another page makes this one wait too, which bounds the rate. */
	if (now < miss->expiry_ms)
		return false;
	memset(&request, 0, sizeof(request)); /* Its padding goes out too. */
	request.iova = iova;
	request.perm = access;
	request.type = VHOST_IOTLB_MISS;

	const bool sent =
		send_request(ring->device, VHOST_USER_BACKEND_IOTLB_MSG, &request, sizeof(request));

	*miss = (struct ring_miss){
		.iova = iova,
		.expiry_ms = now + (sent ? MISS_PATIENCE_MS : MISS_RESEND_MS),
		.access = access,
	};
	return sent;
}

void
back_channel_miss_answered(struct vhost_ring *ring, const struct iotlb_update *update)
{
	for (struct ring_miss *miss = ring->misses; miss < ring->misses + RING_MISSES; miss++)
		if (miss->iova - update->iova < update->size &&
		    (miss->access & ~update->access) == 0)
			miss->expiry_ms = 0;
}

bool
back_channel_signal(struct vhost_ring *ring, enum vhost_backend_request request)
{
	const struct vhost_vring_state state = {.index = ring->index};

	return send_request(ring->device, request, &state, sizeof(state));
}

void
back_channel_config_changed(struct vhost_device *device)
{
	send_request(device, VHOST_USER_BACKEND_CONFIG_CHANGE_MSG, NULL, 0);
}

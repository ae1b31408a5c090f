/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The four back-end requests that we send (vhost-user, "Slave message types"). */

#include <string.h>

#include "back_channel.h"
#include "front_end.h"
#include "message.h"

/* Each request is one sendmsg(), so those of several threads cannot interleave. */
static bool
send_request(const struct vhost_device *device, enum vhost_backend_request request,
	     const void *payload, uint32_t size)
{
	const struct notifier *channel = &front_end_of(device)->back_channel;
	const struct vhost_user_header header = {request, VHOST_USER_VERSION, size};

	return notifier_has_fd(channel) && message_send(channel->fd, &header, payload, -1) == 0;
}

bool
back_channel_iotlb_miss(struct vhost_device *device, uint64_t iova, uint8_t access)
{
	struct vhost_iotlb_msg request;

	memset(&request, 0, sizeof(request)); /* Its padding goes out too. */
	request.iova = iova;
	request.perm = access;
	request.type = VHOST_IOTLB_MISS;
	return send_request(device, VHOST_USER_BACKEND_IOTLB_MSG, &request, sizeof(request));
}

static bool
signal_ring(const struct vhost_device *device, enum vhost_backend_request request, uint16_t ring)
{
	const struct vhost_vring_state state = {.index = ring};

	return send_request(device, request, &state, sizeof(state));
}

bool
back_channel_call(struct vhost_device *device, uint16_t ring)
{
	return signal_ring(device, VHOST_USER_BACKEND_VRING_CALL, ring);
}

void
back_channel_ring_error(struct vhost_device *device, uint16_t ring)
{
	signal_ring(device, VHOST_USER_BACKEND_VRING_ERR, ring);
}

void
back_channel_config_changed(struct vhost_device *device)
{
	if (vhost_has_protocol(device, VHOST_USER_PROTOCOL_F_CONFIG))
		send_request(device, VHOST_USER_BACKEND_CONFIG_CHANGE_MSG, NULL, 0);
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Requests about the device as a whole: features, status, resets and its configuration space. */

#include <string.h>

#include <rte_ether.h>

#include "device/ring_lifecycle.h"
#include "front_end.h"
#include "reply.h"
#include "requests.h"

const char refusal_inband_alone[] = "INBAND_NOTIFICATIONS cannot work without BACKEND_REQ and "
				    "REPLY_ACK; negotiate all three";

const char *
handle_get_features(struct vhost_device *device, struct message *message)
{
	reply_with_u64(message, device->offered_features);
	return NULL;
}

/*
 * QEMU repeats this for each queue pair while others run. Running rings keep the features that they
 * started with, apart from logging. Dependencies between features are not enforced, because front
 * ends serve some of them without telling us.
 */
const char *
handle_set_features(struct vhost_device *device, struct message *message)
{
	if ((message->payload.u64 & ~device->offered_features) != 0)
		return "it has a feature that was not offered; compare the port's options with "
		       "those under which the guest started";
	device->session.features = message->payload.u64;
	device->session.features_set = true;
	/* vhost-user, "Starting and stopping rings". */
	device->session.rings_start_disabled = vhost_has(device, VHOST_USER_F_PROTOCOL_FEATURES);
	/* This begins a new start, whose log comes only after the kicks. Rings must wait for it. */
	if (device->session.log_stale) {
		mapping_release(device->session.log);
		device->session.log = NULL;
	}
	return NULL;
}

const char *
handle_get_protocol_features(struct vhost_device *device, struct message *message)
{
	reply_with_u64(message, front_end_of(device)->offered_protocol_features);
	return NULL;
}

const char *
handle_set_protocol_features(struct vhost_device *device, struct message *message)
{
	const uint64_t features = message->payload.u64;

	if ((features & ~front_end_of(device)->offered_protocol_features) != 0)
		return "it has a protocol feature that was not offered; check the port's options";
	if ((features & PROTOCOL_BIT(INBAND_NOTIFICATIONS)) != 0 &&
	    (INBAND_NOTIFICATIONS_NEED & ~features) != 0)
		return refusal_inband_alone;
	front_end_of(device)->protocol_features = features;
	front_end_of(device)->protocol_features_set = true;
	device->session.signals_in_band = (features & PROTOCOL_BIT(INBAND_NOTIFICATIONS)) != 0;
	/* This implies the feature bit, until SET_FEATURES says otherwise. */
	if (!device->session.features_set)
		device->session.rings_start_disabled = true;
	return NULL;
}

/* A port has one connection, which owns it whether or not it says so. */
const char *
handle_set_owner(struct vhost_device *device __rte_unused, struct message *message __rte_unused)
{
	return NULL;
}

/* Old front ends send this for a reset, and go on to use the rest of the session. */
const char *
handle_reset_owner(struct vhost_device *device, struct message *message __rte_unused)
{
	struct vhost_ring *ring;

	VHOST_FOREACH_RING(ring, device)
		vhost_ring_abandon(ring);
	return NULL;
}

/* Protocol features, memory and fds survive: QEMU does not send them all again. */
const char *
handle_reset_device(struct vhost_device *device, struct message *message __rte_unused)
{
	struct vhost_ring *ring;

	VHOST_FOREACH_RING(ring, device) {
		vhost_ring_abandon(ring);
		ring->setup = (struct ring_setup){0};
	}
	device->session.features = 0;
	device->session.features_set = false;
	device->session.rings_start_disabled = front_end_of(device)->protocol_features_set;
	device->session.status = 0;
	return NULL;
}

/*
 * QEMU reads the answer as pairs, and could not name the rings of more in the 8 bits that
 * SET_VRING_KICK has for an index. A front end that reads it as rings gets half as many.
 */
const char *
handle_get_queue_num(struct vhost_device *device __rte_unused, struct message *message)
{
	reply_with_u64(message, VHOST_USER_MAX_RINGS / 2);
	return NULL;
}

const char *
handle_get_status(struct vhost_device *device, struct message *message)
{
	reply_with_u64(message, device->session.status);
	return NULL;
}

/* Nothing hangs on the status: QEMU writes 0 for a mere pause, and others never write it. */
const char *
handle_set_status(struct vhost_device *device, struct message *message)
{
	if (message->payload.u64 > UINT8_MAX)
		return "the status does not fit a byte; check the front end";
	device->session.status = message->payload.u64;
	return NULL;
}

const char *
handle_set_backend_req_fd(struct vhost_device *device, struct message *message)
{
	struct notifier channel;
	int error = notifier_open(&channel, message->fds[0], true);

	if (error != 0)
		return refuse_notifier(error);
	if (channel.kind != NOTIFIER_SOCKET) {
		notifier_close(&channel);
		return "the fd is not a socket; pass one end of a Unix socket pair";
	}
	notifier_close(&front_end_of(device)->back_channel);
	front_end_of(device)->back_channel = channel;
	return NULL;
}

/* The range is that of the `mtu` field (virtio 5.1.4.1). */
const char *
handle_net_set_mtu(struct vhost_device *device, struct message *message)
{
	if (message->payload.u64 < RTE_ETHER_MIN_MTU || message->payload.u64 > UINT16_MAX)
		return "the MTU is out of range; choose one from 68 to 65535";
	device->session.mtu = message->payload.u64;
	return NULL;
}

static const char *
check_config_range(const struct message *message)
{
	const struct vhost_user_config *access = &message->payload.config;

	if (message->header.size - offsetof(struct vhost_user_config, bytes) != access->size ||
	    (uint64_t)access->offset + access->size > sizeof(struct virtio_net_config))
		return "the range is outside the configuration space or the payload; check the front "
		       "end";
	return NULL;
}

static const struct virtio_net_config *
current_config(const struct vhost_device *device)
{
	return device->session.config_written ? &device->session.config : &device->config;
}

const char *
handle_get_config(struct vhost_device *device, struct message *message)
{
	struct vhost_user_config *access = &message->payload.config;
	const char *refusal = check_config_range(message);

	if (refusal == NULL)
		memcpy(access->bytes, (const char *)current_config(device) + access->offset,
		       access->size);
	/* An empty reply is how this request fails. */
	reply_with_payload(message, refusal == NULL ? message->header.size : 0);
	return refusal;
}

/* Only a legacy driver may write a field, and only `mac` (virtio 5.1.4.3). */
const char *
handle_set_config(struct vhost_device *device, struct message *message)
{
	const struct vhost_user_config *access = &message->payload.config;
	const char *refusal = check_config_range(message);

	if (refusal != NULL)
		return refusal;
	if (access->flags != VHOST_USER_CONFIG_FOR_MIGRATION &&
	    (access->flags != 0 || vhost_has(device, VIRTIO_F_VERSION_1) ||
	     access->offset + access->size > sizeof(device->config.mac)))
		return "the field is read-only; only migration, or a legacy driver setting its MAC "
		       "address, may write";
	/* The next front end must not read what this one wrote. */
	device->session.config = *current_config(device);
	device->session.config_written = true;
	memcpy((char *)&device->session.config + access->offset, access->bytes, access->size);
	return NULL;
}

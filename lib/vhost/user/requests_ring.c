/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Requests about one ring. They may come in any order until the kick fd starts it (vhost-user,
 * "Starting and stopping rings").
 */

#include "device/kicks.h"
#include "device/lifecycle.h"
#include "device/ring_lifecycle.h"
#include "front_end.h"
#include "reply.h"
#include "requests.h"

/* QEMU gives each of at most 256 rings two call fds as a guest starts. */
#define EXPEDITED_PER_PERIOD 512
#define EXPEDITE_PERIOD_MS 10000

/* Look a ring up, once everything else about the request has been checked. */
static const char *
find_ring(struct vhost_device *device, uint32_t index, struct vhost_ring **ring)
{
	if (index >= VHOST_MAX_RINGS)
		return "the ring index is too high; use at most 128 queue pairs";
	*ring = vhost_ring_get(device, index);
	return *ring == NULL ? refusal_no_resources : NULL;
}

static const char bad_size[] = "the ring size is missing or not legal; set one from 1 to 32768, "
			       "a power of two for a split ring";

/*
 * A size or a base for a running ring means a new ring. User-mode Linux never stops the old one,
 * and may have freed it by now.
 */
const char *
handle_set_vring_num(struct vhost_device *device, struct message *message)
{
	const struct vhost_vring_state *state = &message->payload.state;
	const bool may_be_packed =
		!device->session.features_set || vhost_has(device, VIRTIO_F_RING_PACKED);
	struct vhost_ring *ring;
	const char *refusal = vring_size_is_legal(state->num, may_be_packed) ?
				      find_ring(device, state->index, &ring) :
				      bad_size;

	if (refusal != NULL)
		return refusal;
	vhost_ring_abandon(ring);
	ring->setup.size = state->num;
	return NULL;
}

const char *
handle_set_vring_base(struct vhost_device *device, struct message *message)
{
	struct vhost_ring *ring;
	const char *refusal = find_ring(device, message->payload.state.index, &ring);

	if (refusal != NULL)
		return refusal;
	vhost_ring_abandon(ring);
	ring->setup.base = message->payload.state.num;
	return NULL;
}

/* For a running ring this is an update, which QEMU sends to turn logging on and off. */
const char *
handle_set_vring_addr(struct vhost_device *device, struct message *message)
{
	const struct vhost_vring_addr *addresses = &message->payload.addresses;
	struct vhost_ring *ring;
	const char *refusal = find_ring(device, addresses->index, &ring);

	if (refusal != NULL)
		return refusal;
	ring->setup.has_addresses = true;
	ring->setup.addresses_are_new = true;
	ring->setup.address[VRING_DESCRIPTORS] = addresses->desc_user_addr;
	ring->setup.address[VRING_DRIVER_AREA] = addresses->avail_user_addr;
	ring->setup.address[VRING_DEVICE_AREA] = addresses->used_user_addr;
	ring->setup.log_address = addresses->log_guest_addr;
	ring->setup.logged = (addresses->flags & 1 << VHOST_VRING_F_LOG) != 0;

	/* Answers to our last misses may have come in after the device stopped. */
	if (device->session.iotlb_stale)
		iotlb_clear(&device->session.iotlb);
	device->session.iotlb_stale = false;
	return NULL;
}

/* This stops the ring. After the reply we write nothing more to it. */
const char *
handle_get_vring_base(struct vhost_device *device, struct message *message)
{
	struct vhost_ring *ring;
	const char *refusal = find_ring(device, message->payload.state.index, &ring);

	if (refusal != NULL)
		return refusal;
	vhost_ring_stop(ring);
	message->payload.state.num = ring->setup.base;
	reply_with_payload(message, sizeof(message->payload.state));
	return NULL;
}

/* Decode a request that brings a ring's fd, or says that there is none. NULL if refused. */
static struct vhost_ring *
open_ring_notifier(struct vhost_device *device, const struct message *message, bool outgoing,
		   struct notifier *notifier, const char **refusal)
{
	const uint64_t value = message->payload.u64;
	const bool has_fd = (value & VHOST_USER_NO_FD) == 0;
	struct vhost_ring *ring = NULL;

	if (value > (VHOST_USER_RING_MASK | VHOST_USER_NO_FD) ||
	    has_fd != (message->fd_count == 1)) {
		*refusal = "its flags do not match its fds; check the front end";
		return NULL;
	}
	*notifier = (struct notifier){.kind = NOTIFIER_POLLED};

	int error = has_fd ? notifier_open(notifier, message->fds[0], outgoing) : 0;

	*refusal = error != 0 ? refuse_notifier(error) :
				find_ring(device, value & VHOST_USER_RING_MASK, &ring);
	if (ring == NULL)
		notifier_close(notifier);
	return ring;
}

static bool
can_start(const struct vhost_device *device, uint32_t index)
{
	const struct vhost_ring *ring =
		index < VHOST_MAX_RINGS ? device->session.rings[index] : NULL;

	return ring != NULL &&
	       (ring->started ||
		vring_size_is_legal(ring->setup.size, vhost_has(device, VIRTIO_F_RING_PACKED)));
}

/* The ring starts now. Several front ends never send a first kick. */
const char *
handle_set_vring_kick(struct vhost_device *device, struct message *message)
{
	if (!can_start(device, message->payload.u64 & VHOST_USER_RING_MASK))
		return bad_size;

	struct notifier kick;
	const char *refusal;
	struct vhost_ring *ring = open_ring_notifier(device, message, false, &kick, &refusal);

	if (ring == NULL)
		return refusal;
	vhost_ring_set_kick(ring, &kick);
	vhost_ring_start(ring);
	return NULL;
}

/*
 * With in-band kicks no message hands a ring over, and its first kick may be long in coming: a
 * guest that has nothing to send never kicks its transmit ring. So such a ring starts once it has
 * been described and enabled. QEMU also negotiates in-band kicks, and enables rings before it
 * describes them anew, so the addresses of an earlier start do not count.
 */
static bool
is_ready_in_band(const struct vhost_ring *ring)
{
	return ring->device->session.signals_in_band && !ring->started &&
	       ring->setup.addresses_are_new && ring->setup.enable == RING_ENABLED &&
	       can_start(ring->device, ring->index);
}

/* The first kick shows that the driver runs, so it also starts the rings that are ready. */
static void
start_in_band(struct vhost_ring *kicked)
{
	struct vhost_device *device = kicked->device;
	struct vhost_ring *ring;

	vhost_device_pause(device);
	VHOST_FOREACH_RING(ring, device)
		if (ring == kicked || is_ready_in_band(ring))
			vhost_ring_start(ring);
	vhost_device_resume(device);
}

/* A kick as a message, which also starts the ring (vhost-user, "In-band notifications"). */
const char *
handle_vring_kick(struct vhost_device *device, struct message *message)
{
	const struct vhost_vring_state *state = &message->payload.state;

	if (state->num != 0)
		return "its reserved field is not 0; check the front end";
	if (!can_start(device, state->index))
		return bad_size;

	struct vhost_ring *ring = device->session.rings[state->index];

	if (!ring->started)
		start_in_band(ring);
	vhost_ring_kicked(ring);
	return NULL;
}

/* The kernel frees a closed io_uring only later, so a front end must not have many made. */
static bool
may_expedite(struct front_end *front_end)
{
	return period_count(&front_end->expedited, loop_now_ms(), EXPEDITE_PERIOD_MS) <=
	       EXPEDITED_PER_PERIOD;
}

const char *
handle_set_vring_call(struct vhost_device *device, struct message *message)
{
	struct notifier call;
	const char *refusal;
	struct vhost_ring *ring = open_ring_notifier(device, message, true, &call, &refusal);

	if (ring == NULL)
		return refusal;
	notifier_close(&ring->virtq.call);
	if (may_expedite(front_end_of(device)))
		notifier_expedite(&call);
	ring->virtq.call = call;
	/* The last interrupt may have gone to an fd that no longer reaches the guest. */
	if (ring->positioned)
		notifier_signal(&call);
	return NULL;
}

const char *
handle_set_vring_err(struct vhost_device *device, struct message *message)
{
	struct notifier error;
	const char *refusal;
	struct vhost_ring *ring = open_ring_notifier(device, message, true, &error, &refusal);

	if (ring == NULL)
		return refusal;
	notifier_close(&ring->error);
	ring->error = error;
	return NULL;
}

static const char *
find_ring_for_boolean(struct vhost_device *device, const struct message *message,
		      struct vhost_ring **ring)
{
	if (message->payload.state.num > 1)
		return "its value is neither 0 nor 1; check the front end";
	return find_ring(device, message->payload.state.index, ring);
}

const char *
handle_set_vring_enable(struct vhost_device *device, struct message *message)
{
	struct vhost_ring *ring;
	const char *refusal = find_ring_for_boolean(device, message, &ring);

	if (refusal != NULL)
		return refusal;
	ring->setup.enable = message->payload.state.num != 0 ? RING_ENABLED : RING_DISABLED;
	if (is_ready_in_band(ring))
		vhost_ring_start(ring);
	return NULL;
}

const char *
handle_set_vring_endian(struct vhost_device *device, struct message *message)
{
	struct vhost_ring *ring;
	const char *refusal = find_ring_for_boolean(device, message, &ring);

	if (refusal == NULL)
		ring->setup.big_endian = message->payload.state.num != 0;
	return refusal;
}

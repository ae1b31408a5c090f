/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Requests of live migration (vhost-user, "Migration"): the dirty log, post-copy, and announcing
 * the guest on arrival.
 */

#include "device/lifecycle.h"
#include "device/ring.h"
#include "dirty_log.h"
#include "postcopy.h"
#include "reply.h"
#include "requests.h"

/* Once we reply, nothing more is written to the old log, so the front end may read it. */
const char *
handle_set_log_base(struct vhost_device *device, struct message *message)
{
	const struct file_range range = {
		.fd = message->fds[0],
		.offset = message->payload.log.offset,
		.size = message->payload.log.size,
	};
	struct vhost_ring *ring;
	struct mapping *log;

	if (range.size > DIRTY_LOG_MAX_BYTES)
		return "the log is over the limit of 8 GiB; keep guest addresses within 48 bits";

	int error = mapping_create(&range, device->alert.fd, &log);

	if (error != 0)
		return refuse_mapping(error);
	vhost_device_pause(device);
	RTE_SWAP(device->session.log, log);
	device->session.log_stale = false;
	VHOST_FOREACH_RING(ring, device) {
		ring->virtq.log_overrun = false;
		ring->overrun_reported = false;
	}
	vhost_device_resume(device);
	mapping_release(log);
	/* cloud-hypervisor wants the description back, and QEMU takes any reply. */
	reply_with_payload(message, sizeof(message->payload.log));
	return NULL;
}

const char *
handle_set_log_fd(struct vhost_device *device, struct message *message)
{
	struct notifier notifier;
	int error = notifier_open(&notifier, message->fds[0], true);

	if (error != 0)
		return refuse_notifier(error);
	notifier_close(&device->session.log_notifier);
	device->session.log_notifier = notifier;
	return NULL;
}

const char *
handle_send_rarp(struct vhost_device *device, struct message *message)
{
	device->ops->send_rarp(device, message->payload.bytes);
	return NULL;
}

const char *
handle_postcopy_advise(struct vhost_device *device, struct message *message)
{
	int fd = postcopy_advise(device);

	if (fd < 0)
		return "no userfaultfd can be opened; use Linux 5.11 or later, and allow the system "
		       "call";
	reply_with_payload(message, 0);
	reply_attach_fd(message, fd);
	return NULL;
}

const char *
handle_postcopy_listen(struct vhost_device *device, struct message *message __rte_unused)
{
	struct vhost_session *session = &device->session;
	const char *refusal = NULL;

	if (session->postcopy == POSTCOPY_OFF)
		return "post-copy was not announced; send POSTCOPY_ADVISE first";
	if (session->postcopy != POSTCOPY_ADVISED)
		return NULL;
	for (uint32_t i = 0; i < session->memory.count && refusal == NULL; i++)
		refusal = postcopy_register(device, session->memory.regions[i].mapping);
	if (refusal == NULL)
		session->postcopy = POSTCOPY_LISTENING;
	else
		postcopy_unregister(device);
	return refusal;
}

/* The front end has read where we mapped its memory, and can now resolve our faults. */
const char *
handle_postcopy_go_ahead(struct vhost_device *device, struct message *message)
{
	if (message->payload.u64 != 0)
		return "the front end could not take our addresses; see its log";
	device->session.postcopy = POSTCOPY_LISTENING;
	return NULL;
}

const char *
handle_postcopy_end(struct vhost_device *device, struct message *message __rte_unused)
{
	postcopy_end(device);
	return NULL;
}

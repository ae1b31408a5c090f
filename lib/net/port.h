/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A port: a device and its transport, the application's queues, and what has been reported. */

#ifndef SLUICE_NET_PORT_H
#define SLUICE_NET_PORT_H

#include "datapath/queue.h"
#include "device/lifecycle.h"
#include "sluice.h"
#include "user/endpoint.h"
#include "vduse.h"

/* The state that the application has been told of. */
struct reported {
	bool connected;
	bool link_up;
	uint64_t features;
	bool ring_enabled[VHOST_MAX_RINGS];
	uint16_t ring_count; /* No ring from here on is enabled. */
};

/* What the log has been told of the port's state. All zeros is a port without a socket. */
struct state_log {
	struct loop_timer timer;
	enum sluice_state seen; /* At the last look. */
	enum sluice_state logged;
};

/* The loop's lock covers everything but the atomic members. */
struct sluice_port {
	struct vhost_device device;
	struct endpoint endpoint; /* One of these two is the device's transport. */
	struct vduse vduse;
	uint32_t flags;
	int given_fd;
	bool guest_offloads; /* Whether enqueue may leave work to the guest. Pause to change it. */
	struct queue_set queues;
	struct lender *lender; /* NULL without zero copy. */
	sluice_event_fn *on_event;
	void *event_arg;
	struct reported reported;
	struct loop_task event_task;
	struct state_log state_log;
	uint32_t troubles_logged;
	struct loop_timer trouble_timer;
};

static inline struct sluice_port *
port_of(struct vhost_device *device)
{
	return container_of(device, struct sluice_port, device);
}

static inline bool
port_is_vduse(const struct sluice_port *port)
{
	return port->vduse.device != NULL;
}

#endif /* SLUICE_NET_PORT_H */

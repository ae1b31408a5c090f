/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A port: a vhost-user device, the application's queues, and what has been reported of both. */

#ifndef SLUICE_NET_PORT_H
#define SLUICE_NET_PORT_H

#include "datapath/queue.h"
#include "device/lifecycle.h"
#include "sluice.h"
#include "user/endpoint.h"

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
	struct endpoint endpoint;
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

/* binding.c: which queue serves which ring. These are vhost_device_ops. */
void port_pause(struct vhost_device *device);
void port_resume(struct vhost_device *device);
void port_kicked(struct vhost_device *device, uint16_t ring);

/* offer.c: offer all that the flags of a new port allow. */
void port_init_offer(struct sluice_port *port);

/* events.c */
bool port_link_is_up(const struct sluice_port *port);
/* Have any change that the application has not heard of reported, with no lock held. */
void port_post_events(struct sluice_port *port);

/* status.c: the first step toward traffic that is missing. */
enum sluice_state port_state(struct sluice_port *port);

/* state_log.c: the state may have changed. Log it, if it lasts. */
void port_watch_state(struct sluice_port *port);

/* counters.c */
void port_log_troubles(struct sluice_port *port);

#endif /* SLUICE_NET_PORT_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A port: a vhost-user device, the application's queues, and what has been reported of both. */

#ifndef SLUICE_NET_PORT_H
#define SLUICE_NET_PORT_H

#include "device/lifecycle.h"
#include "device/ring.h"
#include "sluice.h"
#include "user/endpoint.h"

#define DIRECTIONS 2

/* The state that the application has been told of. */
struct reported {
	bool connected;
	bool link_up;
	uint64_t features;
	bool ring_enabled[VHOST_MAX_RINGS];
	uint16_t ring_count; /* No ring from here on is enabled. */
};

struct port_direction {
	struct sluice_queue **queues; /* An entry is NULL until it is asked for. */
	uint16_t count;
	uint16_t spread;
};

/* The loop's lock covers everything but the atomic members. */
struct sluice_port {
	struct vhost_device device;
	struct endpoint endpoint;
	uint32_t flags;
	int given_fd;
	bool guest_offloads; /* Enqueue may use the GUEST_ features. It changes while paused. */
	struct port_direction directions[DIRECTIONS];
	struct lender *lender; /* NULL without zero copy. */
	sluice_event_fn *on_event;
	void *event_arg;
	struct reported reported;
	struct loop_task event_task;
	/* Bit n: queue counter n has moved. It stays set for a while after being logged. */
	atomic_uint troubles;
	uint32_t troubles_logged;
	struct loop_timer trouble_timer;
	/* The MAC address to announce, with a bit above it so that it is never 0. */
	_Atomic uint64_t announcement;
};

static inline struct sluice_port *
port_of(struct vhost_device *device)
{
	return container_of(device, struct sluice_port, device);
}

/* The queue with this index, or NULL. */
static inline struct sluice_queue *
port_find_queue(const struct sluice_port *port, enum sluice_direction direction, unsigned int index)
{
	const struct port_direction *side = &port->directions[direction];

	return index < side->count ? side->queues[index] : NULL;
}

/* Call `visit` for each queue of both directions. Return whether any call returned true. */
bool port_for_each_queue(struct sluice_port *port, bool (*visit)(struct sluice_queue *queue));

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

/* counters.c */
void port_log_troubles(struct sluice_port *port);

/* recall.c: one of vhost_device_ops. */
bool port_recall(struct vhost_device *device, int rings);

/* lender.c: why a port with zero copy copies, or NULL. */
const char *port_copy_reason(const struct sluice_port *port);

#endif /* SLUICE_NET_PORT_H */

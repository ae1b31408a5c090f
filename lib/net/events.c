/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Telling the application of changes. Events are not queued: each is the next difference between
 * the port's state and what was last reported, so none is repeated and none can pile up.
 */

#include "events.h"
#include "state_log.h"
#include "status.h"

/* What the ring events report: started, found in memory, and enabled. */
static bool
ring_is_enabled(const struct sluice_port *port, uint16_t index)
{
	const struct vhost_ring *ring = port->device.session.rings[index];

	return ring != NULL && ring->positioned && vhost_ring_is_enabled(ring);
}

/* Find a ring that has become `enabled`. */
static bool
next_ring_event(const struct sluice_port *port, bool enabled, struct sluice_event *event)
{
	const uint16_t count = RTE_MAX(port->reported.ring_count, port->device.session.ring_count);

	event->type = enabled ? SLUICE_EVENT_RING_ENABLED : SLUICE_EVENT_RING_DISABLED;
	for (event->ring = 0; event->ring < count; event->ring++)
		if (port->reported.ring_enabled[event->ring] != enabled &&
		    ring_is_enabled(port, event->ring) == enabled)
			return true;
	event->ring = 0;
	return false;
}

/* Things come up from the socket to the rings, and go down the other way. */
static bool
next_event(const struct sluice_port *port, struct sluice_event *event)
{
	const struct reported *reported = &port->reported;
	const bool connected = vhost_is_connected(&port->device);
	const bool link_up = port_link_is_up(port);

	if (next_ring_event(port, false, event))
		return true;
	if (reported->link_up && !link_up)
		event->type = SLUICE_EVENT_LINK_DOWN;
	else if (reported->connected != connected)
		event->type = connected ? SLUICE_EVENT_CONNECTED : SLUICE_EVENT_DISCONNECTED;
	else if (port->device.session.features_set &&
		 reported->features != port->device.session.features)
		event->type = SLUICE_EVENT_FEATURES;
	else if (link_up && !reported->link_up)
		event->type = SLUICE_EVENT_LINK_UP;
	else
		return next_ring_event(port, true, event);
	return true;
}

/* Bring `reported` one step closer to the port's state. */
static void
note_reported(struct sluice_port *port, const struct sluice_event *event)
{
	struct reported *reported = &port->reported;

	switch (event->type) {
	case SLUICE_EVENT_CONNECTED:
	case SLUICE_EVENT_DISCONNECTED:
		reported->connected = event->type == SLUICE_EVENT_CONNECTED;
		reported->features = 0;
		port->queues.announcement = 0;
		break;
	case SLUICE_EVENT_FEATURES:
		reported->features = port->device.session.features;
		break;
	case SLUICE_EVENT_LINK_UP:
		reported->link_up = true;
		report_news(&port->device.reporter, "link up");
		break;
	case SLUICE_EVENT_LINK_DOWN:
		reported->link_up = false;
		report_news(&port->device.reporter, "link down");
		break;
	case SLUICE_EVENT_RING_ENABLED:
	case SLUICE_EVENT_RING_DISABLED:
		reported->ring_enabled[event->ring] = event->type == SLUICE_EVENT_RING_ENABLED;
		reported->ring_count = RTE_MAX(reported->ring_count, (uint16_t)(event->ring + 1));
		break;
	}
}

/*
 * On the control thread, which drops its lock for the callback. One event per run, because the
 * callback may destroy the port.
 */
static void
report_next_event(struct loop_task *task)
{
	struct sluice_port *port = container_of(task, struct sluice_port, event_task);
	sluice_event_fn *on_event = port->on_event;
	void *arg = port->event_arg;
	struct sluice_event event;

	if (!next_event(port, &event))
		return;
	note_reported(port, &event);
	loop_post(task);
	if (on_event == NULL)
		return;
	loop_unlock();
	on_event(arg, &event);
	loop_lock();
}

void
port_post_events(struct sluice_port *port)
{
	port->event_task.run = report_next_event;
	loop_post(&port->event_task);
	port_watch_state(port);
}

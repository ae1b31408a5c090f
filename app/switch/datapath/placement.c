/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "placement.h"

#include "input.h"
#include "mode.h"
#include "tx_queue.h"

static struct core *
choose_core(int node)
{
	struct core *best = cores[0];

	for (unsigned int i = 1; i < settings.cores; i++) {
		struct core *core = cores[i];
		const bool local = node >= 0 && core->node == node;
		const bool best_local = node >= 0 && best->node == node;

		if (local != best_local ? local : core->stream_count < best->stream_count)
			best = core;
	}
	return best;
}

/* Unless it is paired, a stream sends on a queue of its core, which then needs no lock. */
static uint16_t
choose_lane(const struct stream *stream)
{
	if (settings.mode->paired)
		return stream->queue;
	return stream->core->index + stream->queue * settings.cores;
}

/*
 * A guest takes frames by flow, unless a paired mode keeps each stream to a queue as testpmd does.
 */
static uint8_t
choose_tx_queue(const struct stream *stream, const struct port *to)
{
	if (to->vhost != NULL && !settings.mode->paired)
		return QUEUE_BY_FLOW;
	return to->tx_queues != 0 ? stream->lane % port_lanes(to) : 0;
}

static void
place(struct stream *stream)
{
	const struct port *port = &ports[stream->port], *to;
	const bool fresh = stream->core == NULL;

	if (stream->pinned != NULL)
		stream->core = stream->pinned;
	else if (fresh)
		stream->core = choose_core(port->node);
	if (fresh)
		stream->lane = choose_lane(stream);
	PORT_FOREACH(to, ports_attached)
		stream->tx_queue[to->id] = choose_tx_queue(stream, to);
	stream->inspected = input_needs_inspection(port);
	stream->poll = port->resting || !port_is_listed(port) ? NULL : settings.mode->serve(stream);
	if (stream->poll != NULL)
		stream->core->streams[stream->core->stream_count++] = stream;
}

static bool
is_mirror(const struct port *port)
{
	const struct port *other;

	PORT_FOREACH(other, ports_attached) {
		if (other->policy.mirror == port->id)
			return true;
	}
	return false;
}

/* Find out whether two cores send on one of the port's Tx queues, and give each queue a tender. */
static void
share_tx_queues(struct port *to)
{
	const bool from_any = !settings.mode->paired || is_mirror(to);
	/* Any stream may then use any queue: pools change hands under traffic, and flows vary. */
	const bool as_one = to->has_pools || (to->vhost != NULL && !settings.mode->paired);
	struct core *users[MAX_QUEUES] = {NULL};

	to->tx_shared = false;
	for (unsigned int i = 0; i < core_total; i++) {
		for (unsigned int n = 0; n < cores[i]->stream_count; n++) {
			const struct stream *stream = cores[i]->streams[n];
			struct core **user = &users[as_one ? 0 : stream->tx_queue[to->id]];

			if (!from_any && stream->peer != to->id)
				continue;
			to->tx_shared |= *user != NULL && *user != cores[i];
			*user = cores[i];
		}
	}
	for (uint16_t queue = 0; queue < to->tx_queues; queue++) {
		struct core *user = users[as_one ? 0 : queue];

		tx_queue_unassign(&to->tx[queue]);
		if (to->blocked)
			tx_queue_clear(&to->tx[queue]);
		if (!to->resting)
			tx_queue_assign(&to->tx[queue], user != NULL ? user : cores[0]);
	}
}

void
place_streams(void)
{
	struct port *port;

	for (unsigned int i = 0; i < core_total; i++)
		cores[i]->stream_count = cores[i]->active = 0;
	PORT_FOREACH(port, ports_attached) {
		port->blocked = port->policy.down || port->resting || port->tx_queues == 0 ||
				!port_is_listed(port);
		port->plain_guest = port->vhost != NULL && !port->blocked && !port->captured &&
				    port->policy.mirror == NO_PORT;
		for (uint16_t queue = 0; queue < port->rx_queues; queue++) {
			struct stream *stream = &port->streams[queue];

			if (stream->core != NULL || stream->pinned != NULL)
				place(stream);
		}
	}
	/* Streams without a place come last, when each core's load is known. */
	PORT_FOREACH(port, ports_attached) {
		for (uint16_t queue = 0; queue < port->rx_queues; queue++) {
			if (port->streams[queue].core == NULL)
				place(&port->streams[queue]);
		}
	}
	PORT_FOREACH(port, ports_attached)
		share_tx_queues(port);
}

void
unplace_streams(const struct port_set *set)
{
	struct port *port;

	PORT_FOREACH(port, *set) {
		for (uint16_t queue = 0; queue < port->rx_queues; queue++)
			port->streams[queue].core = NULL;
	}
}

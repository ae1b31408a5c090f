/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "placement.h"

#include "core.h"
#include "mode.h"
#include "ports/port.h"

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

static void
place(struct stream *stream)
{
	const bool fresh = stream->core == NULL;
	const struct port *to;

	if (stream->pinned != NULL)
		stream->core = stream->pinned;
	else if (fresh)
		stream->core = choose_core(ports[stream->port].node);
	if (fresh)
		stream->lane = choose_lane(stream);
	PORT_FOREACH(to, ports_attached)
		stream->tx_queue[to->id] = stream->lane % to->tx_queues;
	stream->poll = ports[stream->port].resting ? NULL : settings.mode->serve(stream);
	if (stream->poll != NULL)
		stream->core->streams[stream->core->stream_count++] = stream;
}

/* Whether two cores send on one of the port's Tx queues. */
static bool
is_shared(const struct port *to)
{
	const struct core *users[MAX_QUEUES] = {NULL};

	for (unsigned int i = 0; i < core_total; i++) {
		for (unsigned int n = 0; n < cores[i]->stream_count; n++) {
			const struct stream *stream = cores[i]->streams[n];
			/* Pools, and so their queues, change hands under traffic. */
			const uint16_t queue = to->has_pools ? 0 : stream->tx_queue[to->id];

			if (settings.mode->paired && stream->peer != to->id)
				continue;
			if (users[queue] != NULL && users[queue] != cores[i])
				return true;
			users[queue] = cores[i];
		}
	}
	return false;
}

void
place_streams(void)
{
	struct stream *homeless[MAX_PORTS * MAX_QUEUES];
	unsigned int homeless_count = 0;
	struct port *port;

	for (unsigned int i = 0; i < core_total; i++)
		cores[i]->stream_count = cores[i]->active = 0;
	PORT_FOREACH(port, ports_attached) {
		for (uint16_t queue = 0; queue < port->rx_queues; queue++) {
			struct stream *stream = &port->streams[queue];

			if (stream->core != NULL || stream->pinned != NULL)
				place(stream);
			else
				homeless[homeless_count++] = stream;
		}
	}
	/* These come last, when each core's load is known. */
	for (unsigned int i = 0; i < homeless_count; i++)
		place(homeless[i]);
	PORT_FOREACH(port, ports_attached)
		port->tx_shared = is_shared(port);
}

void
unplace_streams(uint64_t port_set)
{
	struct port *port;

	PORT_FOREACH(port, port_set) {
		for (uint16_t queue = 0; queue < port->rx_queues; queue++)
			port->streams[queue].core = NULL;
	}
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "tx_cleanup.h"

#include <rte_cycles.h>

#include "mode.h"
#include "ports/port.h"

/* The gap between two rounds starts at the first, and doubles while nothing is sent or freed. */
enum {
	SHORTEST_GAP_US = 20,
	LONGEST_GAP_US = 2000,
};

_Atomic uint64_t tx_cleanup_ports;

static bool
clean_queue(struct port *port, uint16_t queue)
{
	int freed;

	if (port->tx_shared)
		rte_spinlock_lock(&port->tx_locks[queue].lock);
	freed = rte_eth_tx_done_cleanup(port->id, queue, 0);
	if (port->tx_shared)
		rte_spinlock_unlock(&port->tx_locks[queue].lock);
	return freed > 0;
}

/* Exactly the queues that place_streams() has counted this core among the users of. */
static bool
clean_port(const struct core *core, struct port *port)
{
	bool visited[MAX_QUEUES] = {false};
	bool freed = false;

	for (unsigned int i = 0; i < core->stream_count; i++) {
		const struct stream *stream = core->streams[i];
		const uint16_t queue = stream->tx_queue[port->id];

		if (visited[queue] || (settings.mode->paired && stream->peer != port->id))
			continue;
		visited[queue] = true;
		freed |= clean_queue(port, queue);
	}
	return freed;
}

void
tx_cleanup_run(struct core *core, uint64_t now)
{
	const uint64_t microsecond = rte_get_tsc_hz() / US_PER_S;
	const uint64_t gap = RTE_MAX(core->cleanup_gap, SHORTEST_GAP_US * microsecond);
	struct port *port;
	bool freed = false;

	if (now - core->cleaned_at < gap)
		return;
	PORT_FOREACH(port, tx_cleanup_ports & ports_attached) {
		if (!port->resting)
			freed |= clean_port(core, port);
	}
	core->cleaned_at = now;
	core->cleanup_gap = freed ? 0 : RTE_MIN(2 * gap, LONGEST_GAP_US * microsecond);
}

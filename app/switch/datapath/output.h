/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Sending. Nothing here waits: what a port does not take is dropped and counted against it.
 * Every function consumes the mbufs that it is given, which must not be shared.
 */

#ifndef SWITCH_OUTPUT_H
#define SWITCH_OUTPUT_H

#include "core.h"
#include "ports/port.h"

/* Send finished frames that fit the port, or any frames to a vhost port. */
static inline void
output_transmit(struct core *core, const struct stream *stream, struct port *port,
		struct rte_mbuf **packets, unsigned int count)
{
	const uint16_t queue = stream->tx_queue[port->id];
	unsigned int sent = 0, taken;

	if (unlikely(port->tx_shared))
		rte_spinlock_lock(&port->tx_locks[queue].lock);
	/* A driver may cut a burst short though it has room, so go on while it makes progress. */
	do {
		taken = rte_eth_tx_burst(port->id, queue, packets + sent, count - sent);
		sent += taken;
	} while (unlikely(sent < count) && taken != 0);
	if (unlikely(port->tx_shared))
		rte_spinlock_unlock(&port->tx_locks[queue].lock);
	statistic_add(&core->sent, sent);
	if (unlikely(sent < count))
		core_drop(core, port->id, port_is_up(port) ? DROP_TX_FULL : DROP_LINK_DOWN,
			  packets + sent, count - sent);
}

/* Finish checksums, segment and flatten as a port of another driver needs, and send. */
void output_finish(struct core *core, const struct stream *stream, struct port *port,
		   struct rte_mbuf **packets, unsigned int count);

static inline void
output_send(struct core *core, const struct stream *stream, struct port *port,
	    struct rte_mbuf **packets, unsigned int count)
{
	if (port->vhost != NULL)
		output_transmit(core, stream, port, packets, count);
	else
		output_finish(core, stream, port, packets, count);
}

/* Collect a frame for output_flush(), which must come within the same burst. */
static inline void
output_batch(struct core *core, const struct port *port, struct rte_mbuf *m)
{
	struct batch *batch = &core->batches[port->id];

	batch->packets[batch->count++] = m;
	core->batched |= port_bit(port->id);
}

/* Send the batches of those ports in `set` that have one. */
void output_flush(struct core *core, const struct stream *stream, uint64_t set);

#endif /* SWITCH_OUTPUT_H */

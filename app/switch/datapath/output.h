/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Sending to a port, from the core that runs `stream`. Nothing here waits. Unless it says
 * otherwise, each function consumes the mbufs that it is given, which must not be shared.
 */

#ifndef SWITCH_OUTPUT_H
#define SWITCH_OUTPUT_H

#include "tx_queue.h"

/* For output_send(): any port, whatever is set on it. */
void output_send_general(struct core *core, const struct stream *stream, struct port *port,
			 struct rte_mbuf **packets, unsigned int count);

static inline void
output_send(struct core *core, const struct stream *stream, struct port *port,
	    struct rte_mbuf **packets, unsigned int count)
{
	const uint8_t queue = stream->tx_queue[port->id];

	if (likely(port->plain_guest) &&
	    (queue != QUEUE_BY_FLOW ||
	     atomic_load_explicit(&port->flow_queues, memory_order_relaxed) <= 1))
		tx_queue_send(core, &port->tx[queue != QUEUE_BY_FLOW ? queue : 0], stream->port,
			      packets, count, false);
	else
		output_send_general(core, stream, port, packets, count);
}

/*
 * Send copies of frames that `port` has received or is to send to its mirror. They stay the
 * caller's.
 */
void output_mirror(struct core *core, const struct stream *stream, const struct port *port,
		   struct rte_mbuf **packets, unsigned int count);

/* Send the frames that have been collected for one port, or for all. */
void output_flush_port(struct core *core, const struct stream *stream, const struct port *port);
void output_flush(struct core *core, const struct stream *stream);

/* Collect a frame for output_flush(), which must come within the same burst. */
static inline void
output_batch(struct core *core, const struct stream *stream, struct port *port, struct rte_mbuf *m)
{
	struct batch *batch = core->batch_of[port->id];

	if (batch == NULL) {
		if (unlikely(core->batch_count == MAX_BATCHES))
			output_flush(core, stream);
		batch = core->batch_of[port->id] = &core->batches[core->batch_count++];
		batch->port = port;
	}
	RTE_ASSERT(batch->count < MAX_BURST);
	batch->packets[batch->count++] = m;
}

#endif /* SWITCH_OUTPUT_H */

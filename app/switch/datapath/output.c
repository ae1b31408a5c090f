/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "output.h"

#include "capture.h"
#include "finish.h"
#include "flow_hash.h"

/* Each flow keeps to one queue, and so stays in order. */
static void
spread_flows(struct core *core, const struct stream *stream, struct port *port,
	     struct rte_mbuf **packets, unsigned int count, uint16_t queue_count)
{
	struct rte_mbuf *chosen[MAX_BURST];
	uint8_t queues[MAX_BURST];

	for (unsigned int i = 0; i < count; i++)
		queues[i] = (uint64_t)flow_hash(packets[i]) * queue_count >> 32;
	for (unsigned int first = 0; first < count; first++) {
		const uint8_t queue = queues[first];
		unsigned int found = 0;

		if (queue == QUEUE_BY_FLOW)
			continue;
		for (unsigned int i = first; i < count; i++) {
			if (queues[i] != queue)
				continue;
			chosen[found++] = packets[i];
			queues[i] = QUEUE_BY_FLOW;
		}
		tx_queue_send(core, &port->tx[queue], stream->port, chosen, found, false);
	}
}

/* Send without a thought for captures and mirrors. */
static void
deliver(struct core *core, const struct stream *stream, struct port *port,
	struct rte_mbuf **packets, unsigned int count)
{
	const uint16_t flow_queues = port->flow_queues;
	const uint8_t queue = stream->tx_queue[port->id];

	if (unlikely(port->blocked))
		core_drop(core, port->id, DROP_LINK_DOWN, packets, count);
	else if (port->vhost == NULL)
		finish_and_send(core, &port->tx[queue], stream->port, packets, count);
	else if (queue == QUEUE_BY_FLOW && flow_queues > 1)
		spread_flows(core, stream, port, packets, count, flow_queues);
	else
		tx_queue_send(core, &port->tx[queue != QUEUE_BY_FLOW ? queue : 0], stream->port,
			      packets, count, false);
}

void
output_mirror(struct core *core, const struct stream *stream, const struct port *port,
	      struct rte_mbuf **packets, unsigned int count)
{
	struct port *to = &ports[port->policy.mirror];

	/* One at a time, so that the mbufs set aside for a burst and its copy suffice. */
	for (unsigned int i = 0; i < count; i++) {
		struct rte_mbuf *copy = rte_pktmbuf_copy(packets[i], core->pool, 0, UINT32_MAX);

		if (copy != NULL)
			deliver(core, stream, to, &copy, 1);
		else
			core_count(core, to->id, DROP_NO_MBUF, 1);
	}
}

void
output_send_general(struct core *core, const struct stream *stream, struct port *port,
		    struct rte_mbuf **packets, unsigned int count)
{
	if (unlikely(port->captured) && !port->blocked)
		capture_frames(port, CAPTURE_SENT, packets, count);
	if (unlikely(port->policy.mirror != NO_PORT) && !port->blocked)
		output_mirror(core, stream, port, packets, count);
	deliver(core, stream, port, packets, count);
}

void
output_flush_port(struct core *core, const struct stream *stream, const struct port *port)
{
	struct batch *batch = core->batch_of[port->id];

	if (batch == NULL || batch->count == 0)
		return;
	output_send(core, stream, batch->port, batch->packets, batch->count);
	batch->count = 0;
}

void
output_flush(struct core *core, const struct stream *stream)
{
	for (unsigned int i = 0; i < core->batch_count; i++) {
		const struct port *port = core->batches[i].port;

		output_flush_port(core, stream, port);
		core->batch_of[port->id] = NULL;
	}
	core->batch_count = 0;
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Receiving a burst, and what is done to it in every mode before the mode sees it. */

#ifndef SWITCH_INPUT_H
#define SWITCH_INPUT_H

#include <sluice.h>

#include "core.h"

/* For input_receive_some(): apply what is set on the port. Return how many frames are left. */
unsigned int input_inspect(struct core *core, struct stream *stream, struct rte_mbuf **packets,
			   unsigned int count);

static inline unsigned int
input_receive_some(struct core *core, struct stream *stream, struct rte_mbuf **packets,
		   unsigned int room)
{
	struct port *port = &ports[stream->port];
	const unsigned int count =
		likely(stream->guest_queue != NULL) ?
			sluice_dequeue(stream->guest_queue, core->pool, packets, room) :
			port->ops->receive(port, stream->queue, core->pool, packets, room);

	if (count == 0)
		return 0;
	statistic_add(&core->received, count);
	core_note_traffic(core, stream);
	return likely(!stream->inspected) ? count : input_inspect(core, stream, packets, count);
}

static inline unsigned int
input_receive(struct core *core, struct stream *stream, struct rte_mbuf **packets)
{
	return input_receive_some(core, stream, packets, settings.burst);
}

/* Whether the port's streams must be `inspected`. */
static inline bool
input_needs_inspection(const struct port *port)
{
	return port->captured || port->policy.down || !port->promiscuous ||
	       port->policy.rate != 0 || port->policy.mirror != NO_PORT;
}

#endif /* SWITCH_INPUT_H */

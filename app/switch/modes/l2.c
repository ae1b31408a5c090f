/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The l2 mode: a learning switch with one address space per VLAN. */

#include "bridge.h"
#include "fdb.h"
#include "modes.h"

/* The ports that are up and carry the VLAN. */
static uint64_t
members(uint16_t vlan)
{
	const struct port *port;
	uint64_t set = 0;

	PORT_FOREACH(port, ports_attached & ports_up) {
		if (port->vlan == 0 || port->vlan == vlan)
			set |= port_bit(port->id);
	}
	return set;
}

static struct decision
decide(const struct frame *frame)
{
	const bool learned = fdb_learn(fdb_key(frame->source, frame->vlan), frame->from->id);
	const uint16_t to = mac_is_group(frame->destination) ?
				    NO_PORT :
				    fdb_lookup(fdb_key(frame->destination, frame->vlan));

	return (struct decision){
		.ports = to != NO_PORT ? port_bit(to) : members(frame->vlan),
		.reason = DROP_NO_DESTINATION,
		.unlearned = !learned,
	};
}

static unsigned int
poll_l2(struct core *core, struct stream *stream)
{
	struct rte_mbuf *packets[MAX_BURST];
	const unsigned int count = stream_receive(stream, packets);

	if (count != 0)
		bridge_forward(core, stream, decide, packets, count);
	return count;
}

static stream_fn *
serve(struct stream *stream __rte_unused)
{
	return poll_l2;
}

static void
leave(void)
{
	fdb_flush(UINT64_MAX);
}

static void
update(uint32_t seconds)
{
	fdb_flush(ports_take_fallen());
	fdb_advance(seconds, settings.fdb_age);
}

const struct mode l2_mode = {.name = "l2", .serve = serve, .leave = leave, .update = update};

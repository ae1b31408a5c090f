/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The l2 mode: a learning switch with one address space per VLAN. */

#include "bridge.h"
#include "datapath/input.h"
#include "fdb.h"
#include "modes.h"

/* The ports that are locked to an address. */
static struct port_set locked;

/*
 * Whether the source is another port's by the operator's word, so that this one may not draw it
 * away.
 */
static bool
is_reserved(const struct frame *frame)
{
	const struct port *port;

	if (frame->from->policy.locked_mac != 0)
		return false;
	PORT_FOREACH(port, locked) {
		if (port->policy.locked_mac == frame->source &&
		    policy_carries(&port->policy, frame->vlan))
			return true;
	}
	return false;
}

static struct decision
decide(const struct frame *frame)
{
	const uint64_t source = fdb_key(frame->source, frame->vlan);
	struct decision decision = {.to = NO_PORT, .reason = DROP_NO_DESTINATION};

	if (port_set_count(&locked) != 0 && fdb_lookup(source) != frame->from->id &&
	    is_reserved(frame))
		return decide_to_drop(DROP_SPOOFED);
	decision.unlearned = !fdb_learn(source, frame->from->id);
	if (!mac_is_group(frame->destination))
		decision.to = fdb_lookup(fdb_key(frame->destination, frame->vlan));
	if (decision.to == NO_PORT)
		decision.to = FLOOD;
	return decision;
}

static void
poll_l2(struct core *core, struct stream *stream)
{
	static const struct bridge_rules rules = {.decide = decide};
	struct rte_mbuf *packets[MAX_BURST];
	const unsigned int count = input_receive(core, stream, packets);

	if (count != 0)
		bridge_forward(core, stream, &rules, packets, count);
}

static void
prepare(void)
{
	const struct port *port;

	locked = (struct port_set){0};
	PORT_FOREACH(port, ports_attached) {
		if (port->policy.locked_mac != 0)
			port_set_add(&locked, port->id);
	}
}

static stream_fn *
serve(struct stream *stream __rte_unused)
{
	return poll_l2;
}

static void
leave(void)
{
	fdb_flush(ports_open);
}

static void
update(uint32_t seconds)
{
	fdb_flush(ports_take_fallen());
	fdb_advance(seconds, settings.fdb_age);
}

const struct mode l2_mode = {
	.name = "l2", .prepare = prepare, .serve = serve, .leave = leave, .update = update};

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "bridge.h"

#include <string.h>

#include "common/mac.h"
#include "datapath/limits.h"
#include "datapath/output.h"

enum {
	TAGGED_HEADER_LEN = RTE_ETHER_HDR_LEN + RTE_VLAN_HLEN,
	MAX_DEBT = 256,
};

/* The first 16 bytes of a frame. An mbuf has room for them even if its frame is shorter. */
union header {
	uint64_t words[2];
	struct {
		struct rte_ether_hdr ether;
		rte_be16_t tci;
	};
};

static inline union header
read_header(const struct rte_mbuf *m)
{
	union header header;

	memcpy(&header, rte_pktmbuf_mtod(m, const void *), sizeof(header));
	return header;
}

static inline bool
same_header(union header header, const uint64_t words[2])
{
	return ((header.words[0] ^ words[0]) | (header.words[1] ^ words[1])) == 0;
}

static inline bool
is_tagged(union header header)
{
	return header.ether.ether_type == RTE_BE16(RTE_ETHER_TYPE_VLAN);
}

/* Routes */

/* A VLAN's frames are tagged everywhere but on the ports whose own VLAN it is. */
static inline bool
leaves_tagged(const struct route *route, const struct port *to)
{
	return route->vlan != 0 ? route->vlan != to->policy.vlan : route->tagged;
}

static struct decision
admit(const struct frame *frame, const struct bridge_rules *rules)
{
	const struct port_policy *policy = &frame->from->policy;

	if (!mac_is_station(frame->source))
		return decide_to_drop(DROP_BAD_SOURCE);
	if (mac_is_link_local(frame->destination))
		return decide_to_drop(DROP_LINK_LOCAL);
	if (!policy_carries(policy, frame->vlan) ||
	    (frame->service_tag && policy->vlan_mode != VLANS_ALL))
		return decide_to_drop(DROP_WRONG_VLAN);
	if (policy->locked_mac != 0 && frame->source != policy->locked_mac)
		return decide_to_drop(DROP_SPOOFED);
	return rules->decide(frame);
}

/* Fill in a route. Return false if the frame's source could not be learned. */
static __rte_noinline bool
resolve(struct route *route, const struct port *from, union header header,
	const struct bridge_rules *rules)
{
	const uint16_t id = is_tagged(header) ? rte_be_to_cpu_16(header.tci) & VLAN_MASK : 0;
	const struct frame frame = {
		.from = from,
		.destination = mac_from_ether(&header.ether.dst_addr),
		.source = mac_from_ether(&header.ether.src_addr),
		/* 802.1Q counts a frame whose tag has only a priority as untagged. */
		.vlan = id != 0 ? id : from->policy.vlan,
		.service_tag = !is_tagged(header) && is_tag_type(header.ether.ether_type),
	};
	const struct decision decision = admit(&frame, rules);
	const struct port *to = decision.to < MAX_PORTS ? &ports[decision.to] : NULL;

	memcpy(route->header, header.words, sizeof(route->header));
	route->to = decision.to;
	route->reason = decision.reason;
	route->vlan = frame.vlan;
	route->tagged = is_tagged(header);
	route->priority_tagged = route->tagged && id == 0;
	if (to != NULL && (to == from || !port_set_has(&ports_attached, to->id) ||
			   !policy_carries(&to->policy, frame.vlan)))
		route->to = NO_PORT;
	route->unchanged = to != NULL && route->to != NO_PORT && !route->priority_tagged &&
			   route->tagged == leaves_tagged(route, to);
	return !decision.unlearned;
}

static inline const struct route *
find_route(struct core *core, struct stream *stream, union header header,
	   const struct bridge_rules *rules, unsigned int frames)
{
	const uint64_t golden_ratio = UINT64_C(0x9e3779b97f4a7c15);
	/* Read first, so that a change made while the route is resolved makes it stale. */
	const uint32_t generation = atomic_load_explicit(&route_generation, memory_order_acquire);
	struct route *route;

	if (!is_tagged(header))
		header.tci = 0;
	route = &stream->routes[(header.words[0] * golden_ratio ^ header.words[1]) * golden_ratio >>
				(64 - ROUTE_CACHE_BITS)];
	if (likely(route->generation == generation && same_header(header, route->header)))
		return route;
	route->generation = generation;
	if (!resolve(route, &ports[stream->port], header, rules)) {
		core_count(core, stream->port, COUNT_UNLEARNED, frames);
		route->generation = 0;
	}
	return route;
}

/* Delivery */

static bool
has_inner_tag(const struct rte_mbuf *m)
{
	return is_tag_type(vlan_tag(m)->eth_proto);
}

/* Give the frame the tag that it needs on a port, or none. Return why it cannot go, or COUNTERS. */
static enum counter
retag(const struct route *route, const struct port *to, struct rte_mbuf *m)
{
	const bool tag = leaves_tagged(route, to);

	if (!route->tagged)
		return !tag || vlan_insert_tag(m, RTE_ETHER_TYPE_VLAN, route->vlan) ? COUNTERS :
										      DROP_OVERSIZE;
	if (tag && route->priority_tagged)
		vlan_tag(m)->vlan_tci |= rte_cpu_to_be_16(route->vlan);
	if (tag)
		return COUNTERS;
	/* On a trunk or an uplink, the tag that this uncovers would name another VLAN. */
	if ((to->policy.vlan_mode == VLANS_TRUNK || to->vhost == NULL) && has_inner_tag(m))
		return DROP_WRONG_VLAN;
	vlan_remove_tag(m);
	return COUNTERS;
}

static void
batch_frame(struct core *core, const struct stream *stream, const struct route *route,
	    struct port *to, struct rte_mbuf *m)
{
	const enum counter reason = route->unchanged ? COUNTERS : retag(route, to, m);

	if (reason == COUNTERS)
		output_batch(core, stream, to, m);
	else
		core_drop(core, reason < FIRST_TX_DROP ? stream->port : to->id, reason, &m, 1);
}

/*
 * Copies, unlike references, can be tagged and finished in place. They leave at
 * once, so that a flood holds one port's worth of them at a time.
 */
static void
send_copies(struct core *core, const struct stream *stream, const struct route *route,
	    struct port *to, struct rte_mbuf **packets, unsigned int count)
{
	for (unsigned int i = 0; i < count; i++) {
		struct rte_mbuf *copy = rte_pktmbuf_copy(packets[i], core->pool, 0, UINT32_MAX);

		if (copy != NULL)
			batch_frame(core, stream, route, to, copy);
		else
			core_count(core, to->id, DROP_NO_MBUF, 1);
	}
	output_flush_port(core, stream, to);
}

static __rte_noinline void
flood(struct core *core, struct stream *stream, const struct route *route,
      const struct bridge_rules *rules, struct rte_mbuf **packets, unsigned int count)
{
	const struct port *from = &ports[stream->port];
	struct port *first = NULL, *to;
	unsigned int copies = 0;

	if (from->policy.flood_rate != 0)
		count = limit_floods(core, from, packets, count);
	if (count == 0)
		return;
	PORT_FOREACH(to, ports_attached) {
		if (to == from || to->blocked || !port_is_up(to) ||
		    !policy_carries(&to->policy, route->vlan) ||
		    (rules->floods_to != NULL && !rules->floods_to(to, route->vlan)))
			continue;
		if (first == NULL) {
			first = to;
			continue;
		}
		send_copies(core, stream, route, to, packets, count);
		copies += count;
	}
	/*
	 * A burst of copies costs a round, so that a flood takes no more of the core than other
	 * traffic.
	 */
	stream->debt = RTE_MIN(stream->debt + copies / settings.burst, (unsigned int)MAX_DEBT);
	if (first == NULL)
		core_drop(core, stream->port, DROP_NO_DESTINATION, packets, count);
	for (unsigned int i = 0; first != NULL && i < count; i++)
		batch_frame(core, stream, route, first, packets[i]);
}

/* A tag behind a priority tag would name the VLAN for the next bridge. Return how many are left. */
static __rte_noinline unsigned int
drop_hidden_tags(struct core *core, const struct stream *stream, struct rte_mbuf **packets,
		 unsigned int count)
{
	unsigned int kept = 0;

	for (unsigned int i = 0; i < count; i++) {
		if (has_inner_tag(packets[i]))
			core_drop(core, stream->port, DROP_WRONG_VLAN, &packets[i], 1);
		else
			packets[kept++] = packets[i];
	}
	return kept;
}

static void
deliver(struct core *core, struct stream *stream, const struct route *route,
	const struct bridge_rules *rules, struct rte_mbuf **packets, unsigned int count)
{
	if (route->to == NO_PORT) {
		core_drop(core, stream->port, route->reason, packets, count);
		return;
	}
	if (unlikely(route->priority_tagged))
		count = drop_hidden_tags(core, stream, packets, count);
	if (route->to == FLOOD) {
		flood(core, stream, route, rules, packets, count);
		return;
	}
	for (unsigned int i = 0; i < count; i++)
		batch_frame(core, stream, route, &ports[route->to], packets[i]);
}

/* How many frames at the front share the first one's header. 0 if that one is cut short. */
static inline unsigned int
measure_run(union header header, struct rte_mbuf **packets, unsigned int count)
{
	const uint16_t shortest = is_tagged(header) ? TAGGED_HEADER_LEN : RTE_ETHER_HDR_LEN;
	unsigned int run = 0;

	while (run < count && same_header(read_header(packets[run]), header.words) &&
	       packets[run]->data_len >= shortest)
		run++;
	return run;
}

void
bridge_forward(struct core *core, struct stream *stream, const struct bridge_rules *rules,
	       struct rte_mbuf **packets, unsigned int count)
{
	for (unsigned int done = 0, run; done < count; done += run) {
		const union header header = read_header(packets[done]);
		const struct route *route;

		run = measure_run(header, packets + done, count - done);
		if (unlikely(run == 0)) {
			run = 1;
			core_drop(core, stream->port, DROP_RUNT, packets + done, run);
			continue;
		}
		route = find_route(core, stream, header, rules, run);
		if (likely(run == count && route->unchanged)) {
			output_send(core, stream, &ports[route->to], packets, count);
			return;
		}
		deliver(core, stream, route, rules, packets + done, run);
	}
	output_flush(core, stream);
}

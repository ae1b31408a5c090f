/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "bridge.h"

#include <string.h>

#include "datapath/output.h"
#include "fdb.h"

enum {
	ADDRESSES_LEN = 2 * RTE_ETHER_ADDR_LEN,
	TAGGED_HEADER_LEN = RTE_ETHER_HDR_LEN + RTE_VLAN_HLEN,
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

static struct decision
admit(const struct frame *frame, union header header, decide_fn *decide)
{
	const uint16_t tag = is_tagged(header) ? rte_be_to_cpu_16(header.tci) & VLAN_MASK : 0;

	if (!mac_is_station(frame->source))
		return (struct decision){.reason = DROP_BAD_SOURCE};
	if (mac_is_link_local(frame->destination))
		return (struct decision){.reason = DROP_LINK_LOCAL};
	if (frame->from->vlan != 0 && frame->any_tag && tag != frame->from->vlan)
		return (struct decision){.reason = DROP_WRONG_VLAN};
	return decide(frame);
}

/* Fill in a route. Return false if the frame's source could not be learned. */
static __rte_noinline bool
resolve(struct route *route, const struct port *from, union header header, decide_fn *decide)
{
	const rte_be16_t type = header.ether.ether_type;
	struct frame frame = {
		.from = from,
		.destination = mac_from_ether(&header.ether.dst_addr),
		.source = mac_from_ether(&header.ether.src_addr),
		.vlan = from->vlan,
		.any_tag = is_tagged(header) || type == RTE_BE16(RTE_ETHER_TYPE_QINQ) ||
			   type == RTE_BE16(RTE_ETHER_TYPE_QINQ1),
	};
	struct decision decision;

	if (frame.vlan == 0 && is_tagged(header))
		frame.vlan = rte_be_to_cpu_16(header.tci) & VLAN_MASK;
	decision = admit(&frame, header, decide);
	memcpy(route->header, header.words, sizeof(route->header));
	route->ports = decision.ports & ports_attached & ~port_bit(from->id);
	route->reason = decision.reason;
	route->vlan = frame.vlan;
	route->tagged = is_tagged(header);
	return !decision.unlearned;
}

static inline const struct route *
find_route(struct core *core, struct stream *stream, union header header, decide_fn *decide,
	   unsigned int frames)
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
	if (!resolve(route, &ports[stream->port], header, decide)) {
		core_count(core, stream->port, COUNT_UNLEARNED, frames);
		route->generation = 0;
	}
	return route;
}

/* Tags. They go into the frame itself, which works for every driver. */

void
bridge_untag(struct rte_mbuf *m)
{
	char *start = rte_pktmbuf_mtod(m, char *);

	memmove(start + RTE_VLAN_HLEN, start, ADDRESSES_LEN);
	rte_pktmbuf_adj(m, RTE_VLAN_HLEN);
	if (m->l2_len != 0)
		m->l2_len -= RTE_VLAN_HLEN;
}

static bool
add_tag(struct rte_mbuf *m, uint16_t vlan)
{
	const rte_be16_t tag[] = {RTE_BE16(RTE_ETHER_TYPE_VLAN), rte_cpu_to_be_16(vlan)};
	char *start = rte_pktmbuf_prepend(m, sizeof(tag));

	if (start == NULL)
		return false;
	memmove(start, start + sizeof(tag), ADDRESSES_LEN);
	memcpy(start + ADDRESSES_LEN, tag, sizeof(tag));
	if (m->l2_len != 0)
		m->l2_len += sizeof(tag);
	return true;
}

/* A VLAN's frames are tagged everywhere but on its access ports. */
static inline bool
needs_retagging(const struct route *route, const struct port *to)
{
	return route->vlan != 0 && route->tagged != (to->vlan == 0);
}

/* Delivery */

static void
batch_frame(struct core *core, const struct route *route, const struct port *to, struct rte_mbuf *m)
{
	if (needs_retagging(route, to)) {
		if (route->tagged) {
			bridge_untag(m);
		} else if (!add_tag(m, route->vlan)) {
			core_drop(core, to->id, DROP_OVERSIZE, &m, 1);
			return;
		}
	}
	output_batch(core, to, m);
}

/*
 * Copies, unlike references, can be tagged and finished in place. They leave at
 * once, so that a flood holds one port's worth of them at a time.
 */
static void
send_copies(struct core *core, const struct stream *stream, const struct route *route,
	    const struct port *to, struct rte_mbuf **packets, unsigned int count)
{
	for (unsigned int i = 0; i < count; i++) {
		struct rte_mbuf *copy = rte_pktmbuf_copy(packets[i], core->pool, 0, UINT32_MAX);

		if (copy != NULL)
			batch_frame(core, route, to, copy);
		else
			core_count(core, to->id, DROP_NO_MBUF, 1);
	}
	output_flush(core, stream, port_bit(to->id));
}

static void
deliver(struct core *core, const struct stream *stream, const struct route *route,
	struct rte_mbuf **packets, unsigned int count)
{
	uint64_t others = route->ports;
	const struct port *first = port_take(&others), *to;

	if (first == NULL) {
		core_drop(core, stream->port, route->reason, packets, count);
		return;
	}
	PORT_FOREACH(to, others)
		send_copies(core, stream, route, to, packets, count);
	for (unsigned int i = 0; i < count; i++)
		batch_frame(core, route, first, packets[i]);
}

/* The route's one port, if it has just one and the frames go there unchanged. */
static inline struct port *
direct_port(const struct route *route)
{
	uint64_t others = route->ports;
	struct port *to = port_take(&others);

	return to != NULL && others == 0 && !needs_retagging(route, to) ? to : NULL;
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
bridge_forward(struct core *core, struct stream *stream, decide_fn *decide,
	       struct rte_mbuf **packets, unsigned int count)
{
	for (unsigned int done = 0, run; done < count; done += run) {
		const union header header = read_header(packets[done]);
		const struct route *route;
		struct port *to;

		run = measure_run(header, packets + done, count - done);
		if (unlikely(run == 0)) {
			run = 1;
			core_drop(core, stream->port, DROP_RUNT, packets + done, run);
			continue;
		}
		route = find_route(core, stream, header, decide, run);
		to = run == count ? direct_port(route) : NULL;
		if (to != NULL) {
			output_send(core, stream, to, packets, count);
			return;
		}
		deliver(core, stream, route, packets + done, run);
	}
	output_flush(core, stream, UINT64_MAX);
}

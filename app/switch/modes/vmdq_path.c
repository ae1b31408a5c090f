/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The vmdq mode's packet path. */

#include "bridge.h"
#include "common/wakeup.h"
#include "datapath/output.h"
#include "fdb.h"
#include "vmdq.h"

/* Sorting in software */

static uint64_t
guests_on(uint16_t vlan)
{
	const struct port *port;
	uint64_t set = 0;

	PORT_FOREACH(port, vmdq.guest_ports) {
		if (port->vlan == vlan && guest_is(port, VERDICT_ADMITTED))
			set |= port_bit(port->id);
	}
	return set;
}

/* The guests that a frame is for. `owned` says whether its destination is a guest's address. */
static uint64_t
sort(const struct frame *frame, bool *owned)
{
	uint16_t owner;

	*owned = false;
	if (mac_is_group(frame->destination))
		return guests_on(frame->vlan);
	owner = fdb_lookup(fdb_key(frame->destination, frame->vlan));
	*owned = owner != NO_PORT;
	return *owned && guest_is(&ports[owner], VERDICT_ADMITTED) ? port_bit(owner) : 0;
}

static struct decision
decide_from_uplink(const struct frame *frame)
{
	bool owned;

	return (struct decision){.ports = sort(frame, &owned), .reason = DROP_NO_DESTINATION};
}

static struct decision
decide_from_guest(const struct frame *frame)
{
	struct decision decision = {.reason = DROP_NO_DESTINATION};
	bool owned;

	if (frame->source != vmdq.guests[frame->from->id].mac)
		return (struct decision){.reason = DROP_SPOOFED};
	/* On a VLAN, bridge_forward() has seen to this. */
	if (frame->from->vlan == 0 && frame->any_tag)
		return (struct decision){.reason = DROP_WRONG_VLAN};
	decision.ports = sort(frame, &owned);
	if (!owned && vmdq.uplink != NULL)
		decision.ports |= port_bit(vmdq.uplink->id);
	return decision;
}

unsigned int
vmdq_poll_uplink(struct core *core, struct stream *stream)
{
	struct rte_mbuf *packets[MAX_BURST];
	const unsigned int count = stream_receive(stream, packets);

	if (count != 0)
		bridge_forward(core, stream, decide_from_uplink, packets, count);
	return count;
}

/* From a guest */

static uint64_t
source_of(const struct rte_mbuf *m)
{
	return mac_from_ether(&rte_pktmbuf_mtod(m, const struct rte_ether_hdr *)->src_addr);
}

static void
drop_held(struct core *core, struct stream *stream, enum counter reason)
{
	if (stream->held != NULL)
		core_drop(core, stream->port, reason, &stream->held, 1);
	stream->held = NULL;
}

static unsigned int
poll_refused(struct core *core, struct stream *stream)
{
	struct rte_mbuf *packets[MAX_BURST];
	const unsigned int count = stream_receive(stream, packets);

	drop_held(core, stream, DROP_NO_POOL);
	if (count != 0)
		core_drop(core, stream->port, DROP_NO_POOL, packets, count);
	return count;
}

/*
 * Take one frame and ask for a pool in its source's name. It is sent only when the pool is ready
 * for the answer to it, and the frames behind it wait in the guest's ring.
 */
static unsigned int
poll_newcomer(struct core *core, struct stream *stream, uint64_t session)
{
	struct guest *guest = &vmdq.guests[stream->port];
	unsigned int count = 0;

	if (guest->configured_mac != 0)
		return 0;
	if (stream->held == NULL) {
		count = rte_eth_rx_burst(stream->port, stream->queue, &stream->held, 1);
		if (count == 0) {
			stream->held = NULL;
			return 0;
		}
		stream->held_session = session;
	}
	if (!mac_is_station(source_of(stream->held))) {
		drop_held(core, stream, DROP_BAD_SOURCE);
	} else if (!claim_is_of(guest->claim, session)) {
		guest->claim = claim_word(session, source_of(stream->held));
		wake_main_thread();
	}
	return count;
}

unsigned int
vmdq_poll_guest(struct core *core, struct stream *stream)
{
	const struct port *port = &ports[stream->port];
	struct rte_mbuf *packets[MAX_BURST];
	uint64_t session, verdict;
	unsigned int count;

	if (!port_is_up(port))
		return 0;
	session = port->session;
	verdict = vmdq.guests[port->id].verdict;
	if (unlikely(stream->held != NULL && stream->held_session != session))
		drop_held(core, stream, DROP_NO_POOL);
	if (unlikely(verdict == verdict_word(session, VERDICT_REFUSED)))
		return poll_refused(core, stream);
	if (unlikely(verdict != verdict_word(session, VERDICT_ADMITTED)))
		return poll_newcomer(core, stream, session);
	if (unlikely(stream->held != NULL)) {
		bridge_forward(core, stream, decide_from_guest, &stream->held, 1);
		stream->held = NULL;
	}
	count = stream_receive(stream, packets);
	if (count != 0)
		bridge_forward(core, stream, decide_from_guest, packets, count);
	return count;
}

/* From a pool's hardware queue */

/* Return the frame's VLAN and leave it untagged, whether or not the NIC has done that. */
static uint16_t
take_vlan(struct rte_mbuf *m)
{
	const struct rte_ether_hdr *ether = rte_pktmbuf_mtod(m, const struct rte_ether_hdr *);
	uint16_t tci;

	if ((m->ol_flags & RTE_MBUF_F_RX_VLAN_STRIPPED) != 0)
		return m->vlan_tci & VLAN_MASK;
	if (ether->ether_type != RTE_BE16(RTE_ETHER_TYPE_VLAN))
		return 0;
	tci = rte_be_to_cpu_16(((const struct rte_vlan_hdr *)(ether + 1))->vlan_tci);
	bridge_untag(m);
	return tci & VLAN_MASK;
}

/*
 * The NIC's word is not enough: its VLANs are open to all pools, and a queue may still hold the
 * frames of an earlier owner. Return why the frame is not for this one, or COUNTERS if it is.
 */
static enum counter
check_sorted(struct rte_mbuf *m, const struct port *owner)
{
	const struct rte_ether_hdr *ether = rte_pktmbuf_mtod(m, const struct rte_ether_hdr *);
	const uint64_t destination = mac_from_ether(&ether->dst_addr);

	if (m->data_len < RTE_ETHER_HDR_LEN + RTE_VLAN_HLEN)
		return DROP_RUNT;
	if (!mac_is_station(source_of(m)))
		return DROP_BAD_SOURCE;
	if (mac_is_link_local(destination))
		return DROP_LINK_LOCAL;
	if (!mac_is_group(destination) && destination != vmdq.guests[owner->id].mac)
		return DROP_NO_DESTINATION;
	return take_vlan(m) == owner->vlan ? COUNTERS : DROP_WRONG_VLAN;
}

unsigned int
vmdq_poll_pool(struct core *core, struct stream *stream)
{
	struct pool *pool = &vmdq.pools[stream->peer];
	struct rte_mbuf *packets[MAX_BURST];
	const unsigned int count = stream_receive(stream, packets);
	const uint16_t owner = pool->owner;
	unsigned int kept = 0;

	if (count == 0)
		return 0;
	if (owner == NO_PORT || !guest_is(&ports[owner], VERDICT_ADMITTED)) {
		core_drop(core, stream->port, DROP_NO_DESTINATION, packets, count);
		return count;
	}
	for (unsigned int i = 0; i < count; i++) {
		const enum counter reason = check_sorted(packets[i], &ports[owner]);

		if (reason == COUNTERS)
			packets[kept++] = packets[i];
		else
			core_drop(core, stream->port, reason, &packets[i], 1);
	}
	statistic_add(&pool->received, kept);
	if (kept != 0)
		output_transmit(core, stream, &ports[owner], packets, kept);
	return count;
}

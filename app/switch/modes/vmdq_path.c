/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The vmdq mode's packet path. */

#include "bridge.h"
#include "common/wakeup.h"
#include "datapath/input.h"
#include "datapath/output.h"
#include "fdb.h"
#include "vmdq.h"

/* Sorting in software */

static bool
floods_to(const struct port *to, uint16_t vlan)
{
	return to == vmdq.uplink || (to->policy.vlan == vlan && guest_is(to, VERDICT_ADMITTED));
}

/* Send a frame to the guest that has its address and VLAN, or if none has to `otherwise`. */
static struct decision
sort(const struct frame *frame, uint16_t otherwise)
{
	struct decision decision = {.to = FLOOD, .reason = DROP_NO_DESTINATION};

	if (mac_is_group(frame->destination))
		return decision;
	decision.to = fdb_lookup(fdb_key(frame->destination, frame->vlan));
	if (decision.to == NO_PORT)
		decision.to = otherwise;
	else if (!guest_is(&ports[decision.to], VERDICT_ADMITTED))
		decision.to = NO_PORT;
	return decision;
}

static struct decision
decide_from_uplink(const struct frame *frame)
{
	return sort(frame, NO_PORT);
}

static struct decision
decide_from_guest(const struct frame *frame)
{
	if (frame->source != vmdq.guests[frame->from->id].mac)
		return decide_to_drop(DROP_SPOOFED);
	if (frame->vlan != frame->from->policy.vlan || frame->service_tag)
		return decide_to_drop(DROP_WRONG_VLAN);
	return sort(frame, vmdq.uplink != NULL ? vmdq.uplink->id : NO_PORT);
}

static const struct bridge_rules uplink_rules = {decide_from_uplink, floods_to};
static const struct bridge_rules guest_rules = {decide_from_guest, floods_to};

void
vmdq_poll_uplink(struct core *core, struct stream *stream)
{
	struct rte_mbuf *packets[MAX_BURST];
	const unsigned int count = input_receive(core, stream, packets);

	if (count != 0)
		bridge_forward(core, stream, &uplink_rules, packets, count);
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

static void
poll_refused(struct core *core, struct stream *stream)
{
	struct rte_mbuf *packets[MAX_BURST];
	const unsigned int count = input_receive(core, stream, packets);

	drop_held(core, stream, DROP_NO_POOL);
	if (count != 0)
		core_drop(core, stream->port, DROP_NO_POOL, packets, count);
}

/*
 * Take one frame and ask for a pool in its source's name. It is sent only when the pool is ready
 * for the answer to it, and the frames behind it wait in the guest's ring.
 */
static void
poll_newcomer(struct core *core, struct stream *stream, uint64_t session)
{
	struct guest *guest = &vmdq.guests[stream->port];
	struct rte_mbuf *first;

	if (guest->configured_mac != 0 || ports[stream->port].policy.locked_mac != 0)
		return;
	if (stream->held == NULL) {
		if (input_receive_some(core, stream, &first, 1) == 0)
			return;
		/* The frame may be lent, and so must not be kept. */
		stream->held = rte_pktmbuf_copy(first, core->pool, 0, UINT32_MAX);
		stream->held_session = session;
		rte_pktmbuf_free(first);
	}
	if (stream->held == NULL) {
		core_count(core, stream->port, DROP_NO_POOL, 1);
	} else if (!mac_is_station(source_of(stream->held))) {
		drop_held(core, stream, DROP_BAD_SOURCE);
	} else if (!claim_is_of(guest->claim, session)) {
		guest->claim = claim_word(session, source_of(stream->held));
		wake_main_thread();
	}
}

void
vmdq_poll_guest(struct core *core, struct stream *stream)
{
	const struct port *port = &ports[stream->port];
	struct rte_mbuf *packets[MAX_BURST];
	uint64_t session, verdict;
	unsigned int count;

	if (!port_is_up(port))
		return;
	session = port->session;
	verdict = vmdq.guests[port->id].verdict;
	if (unlikely(stream->held != NULL && stream->held_session != session))
		drop_held(core, stream, DROP_NO_POOL);
	if (unlikely(verdict == verdict_word(session, VERDICT_REFUSED))) {
		poll_refused(core, stream);
		return;
	}
	if (unlikely(verdict != verdict_word(session, VERDICT_ADMITTED))) {
		poll_newcomer(core, stream, session);
		return;
	}
	if (unlikely(stream->held != NULL)) {
		bridge_forward(core, stream, &guest_rules, &stream->held, 1);
		stream->held = NULL;
		core_note_traffic(core, stream);
	}
	count = input_receive(core, stream, packets);
	if (count != 0)
		bridge_forward(core, stream, &guest_rules, packets, count);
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
	vlan_remove_tag(m);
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
	uint16_t vlan;

	if (m->data_len < RTE_ETHER_HDR_LEN + RTE_VLAN_HLEN)
		return DROP_RUNT;
	if (!mac_is_station(source_of(m)))
		return DROP_BAD_SOURCE;
	if (mac_is_link_local(destination))
		return DROP_LINK_LOCAL;
	if (!mac_is_group(destination) && destination != vmdq.guests[owner->id].mac)
		return DROP_NO_DESTINATION;
	vlan = take_vlan(m);
	return vlan == owner->policy.vlan && policy_carries(&owner->policy, vlan) ? COUNTERS :
										    DROP_WRONG_VLAN;
}

void
vmdq_poll_pool(struct core *core, struct stream *stream)
{
	struct pool *pool = &vmdq.pools[stream->peer];
	struct rte_mbuf *packets[MAX_BURST];
	const unsigned int count = input_receive(core, stream, packets);
	const uint16_t owner = pool->owner;
	unsigned int kept = 0;

	if (count == 0)
		return;
	if (owner == NO_PORT || !guest_is(&ports[owner], VERDICT_ADMITTED)) {
		core_drop(core, stream->port, DROP_NO_DESTINATION, packets, count);
		return;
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
		output_send(core, stream, &ports[owner], packets, kept);
}

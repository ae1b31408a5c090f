/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "finish.h"

#include <rte_ip.h>

#include <sluice_offload.h>

/* Frames that are ready for the port. Segments can make them many more than a burst. */
struct ready {
	struct core *core;
	struct tx_queue *tx;
	uint16_t from;
	bool lent;
	unsigned int count;
	struct rte_mbuf *packets[64];
};

static void
send_ready(struct ready *ready)
{
	/* The kernel has copied a frame by the time that it has taken it. */
	if (ready->count != 0)
		tx_queue_send(ready->core, ready->tx, ready->from, ready->packets, ready->count,
			      ready->lent && ready->tx->port->ethdev != NO_ETHDEV);
	ready->count = 0;
	ready->lent = false;
}

static void
drop(struct ready *ready, enum counter reason, struct rte_mbuf *m)
{
	core_drop(ready->core, ready->tx->port->id, reason, &m, 1);
}

static bool
is_lent(const struct rte_mbuf *m)
{
	for (const struct rte_mbuf *piece = m->next; piece != NULL; piece = piece->next) {
		if (RTE_MBUF_HAS_EXTBUF(piece))
			return true;
	}
	return false;
}

/* Return a copy in place of a lent frame, or NULL once that has been dropped. */
static struct rte_mbuf *
end_loan(struct ready *ready, struct rte_mbuf *lent)
{
	struct rte_mbuf *copy = rte_pktmbuf_copy(lent, ready->core->pool, 0, UINT32_MAX);

	if (copy != NULL)
		rte_pktmbuf_free(lent);
	else
		drop(ready, DROP_NO_MBUF, lent);
	return copy;
}

static void
add_ready(struct ready *ready, struct rte_mbuf *m)
{
	ready->lent |= is_lent(m);
	ready->packets[ready->count++] = m;
	if (ready->count == RTE_DIM(ready->packets))
		send_ready(ready);
}

/* Whether frames of this length, with the headers of `m`, may go out on the port. */
static bool
fits(const struct port *port, const struct rte_mbuf *m, uint32_t length)
{
	const struct rte_ether_hdr *header = rte_pktmbuf_mtod(m, const struct rte_ether_hdr *);
	const bool tagged = header->ether_type == RTE_BE16(RTE_ETHER_TYPE_VLAN);

	return length <= port->max_frame + (tagged ? RTE_VLAN_HLEN : 0);
}

/* In software */

static void
add_finished(struct ready *ready, struct rte_mbuf *m)
{
	const struct port *port = ready->tx->port;

	if (likely(fits(port, m, m->pkt_len) &&
		   (port->takes_chains || rte_pktmbuf_linearize(m) == 0)))
		add_ready(ready, m);
	else
		drop(ready, DROP_OVERSIZE, m);
}

static void
add_segments(struct ready *ready, struct rte_mbuf *large)
{
	struct sluice_segmenter segmenter;
	int left = sluice_segmenter_start(&segmenter, large);

	if (left < 0) {
		drop(ready, DROP_BAD_OFFLOAD, large);
		return;
	}
	for (; left > 0; left--) {
		struct rte_mbuf *segment = sluice_segmenter_next(&segmenter, ready->core->pool);

		if (segment == NULL)
			break;
		add_finished(ready, segment);
	}
	core_count(ready->core, ready->tx->port->id, DROP_NO_MBUF, left);
	rte_pktmbuf_free(large);
}

/* By the port */

static uint64_t
offloads_needed(const struct rte_mbuf *m)
{
	const uint64_t tso =
		(m->ol_flags & RTE_MBUF_F_TX_TCP_SEG) != 0 ? RTE_ETH_TX_OFFLOAD_TCP_TSO : 0;

	switch (m->ol_flags & RTE_MBUF_F_TX_L4_MASK) {
	case RTE_MBUF_F_TX_TCP_CKSUM:
		return RTE_ETH_TX_OFFLOAD_TCP_CKSUM | tso;
	case RTE_MBUF_F_TX_UDP_CKSUM:
		return RTE_ETH_TX_OFFLOAD_UDP_CKSUM;
	default:
		return UINT64_MAX;
	}
}

/* Some ports, virtio's and the kernel's among them, cut TCP but leave the IPv4 checksum to us. */
static void
finish_ipv4_checksum(struct rte_mbuf *m)
{
	struct rte_ipv4_hdr *ip = rte_pktmbuf_mtod_offset(m, struct rte_ipv4_hdr *, m->l2_len);

	ip->hdr_checksum = 0;
	ip->hdr_checksum = rte_ipv4_cksum(ip);
	m->ol_flags &= ~RTE_MBUF_F_TX_IP_CKSUM;
}

/*
 * Turn the frame's outstanding work into requests to the port. Return false if the port cannot do
 * it; software then still can, since it understands the requests too.
 */
static bool
delegate(const struct tx_queue *tx, struct rte_mbuf *m)
{
	const struct port *port = tx->port;
	const bool large = sluice_offload_is_large(m);
	uint32_t headers;

	if ((port->tx_offloads & RTE_ETH_TX_OFFLOAD_TCP_CKSUM) == 0 ||
	    (m->nb_segs > 1 && !port->takes_chains) ||
	    (large && (m->packet_type & RTE_PTYPE_L4_MASK) != RTE_PTYPE_L4_TCP) ||
	    sluice_offload_request(m) != 0 || (offloads_needed(m) & ~port->tx_offloads) != 0)
		return false;
	headers = m->l2_len + m->l3_len + m->l4_len;
	if (headers > m->data_len ||
	    !fits(port, m,
		  (m->ol_flags & RTE_MBUF_F_TX_TCP_SEG) != 0 ? headers + m->tso_segsz : m->pkt_len))
		return false;
	if ((m->ol_flags & RTE_MBUF_F_TX_IP_CKSUM) != 0 &&
	    (port->tx_offloads & RTE_ETH_TX_OFFLOAD_IPV4_CKSUM) == 0)
		finish_ipv4_checksum(m);
	/* This also checks the NIC's limits on segment sizes and on the length of a chain. */
	return port->ethdev == NO_ETHDEV || rte_eth_tx_prepare(port->ethdev, tx->index, &m, 1) == 1;
}

void
finish_and_send(struct core *core, struct tx_queue *tx, uint16_t from, struct rte_mbuf **packets,
		unsigned int count)
{
	const bool out_of_reach = tx->port->ethdev != NO_ETHDEV && ports[from].lends_unmapped;
	struct ready ready;

	ready.core = core;
	ready.tx = tx;
	ready.from = from;
	ready.lent = false;
	ready.count = 0;
	for (unsigned int i = 0; i < count; i++) {
		struct rte_mbuf *m = out_of_reach && is_lent(packets[i]) ?
					     end_loan(&ready, packets[i]) :
					     packets[i];

		if (m == NULL)
			continue;
		if (sluice_offload_pending(m) && delegate(tx, m))
			add_ready(&ready, m);
		else if (sluice_offload_is_large(m))
			add_segments(&ready, m);
		else if (sluice_offload_pending(m) && sluice_offload_checksum(m) != 0)
			drop(&ready, DROP_BAD_OFFLOAD, m);
		else
			add_finished(&ready, m);
	}
	send_ready(&ready);
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The two ways in which an mbuf speaks of offloads. A Tx request is the application's order. An Rx
 * mark says how the frame was received, and is only a hint: applications edit frames and leave the
 * marks as they were.
 */

#ifndef SLUICE_OFFLOAD_MBUF_FLAGS_H
#define SLUICE_OFFLOAD_MBUF_FLAGS_H

#include <rte_ip.h>
#include <rte_mbuf.h>
#include <rte_udp.h>

#include "sluice_offload.h"

#define RX_MARKS (RTE_MBUF_F_RX_L4_CKSUM_MASK | RTE_MBUF_F_RX_LRO)
#define TX_SEGMENT_REQUESTS (RTE_MBUF_F_TX_TCP_SEG | RTE_MBUF_F_TX_UDP_SEG)
#define TX_L4_REQUESTS (RTE_MBUF_F_TX_L4_MASK | TX_SEGMENT_REQUESTS)
#define TX_REQUESTS (TX_L4_REQUESTS | RTE_MBUF_F_TX_IP_CKSUM)
#define TX_OUTER_REQUESTS (RTE_MBUF_F_TX_OUTER_IP_CKSUM | RTE_MBUF_F_TX_OUTER_UDP_CKSUM)

/* With any of these, `l2_len` counts from the end of the outer IP header. */
#define TX_TUNNEL_FLAGS \
	(RTE_MBUF_F_TX_TUNNEL_MASK | RTE_MBUF_F_TX_OUTER_IPV4 | RTE_MBUF_F_TX_OUTER_IPV6)

/* The queue flags with which an application takes large frames, and unfinished checksums. */
#define ACCEPTS_LARGE (SLUICE_QUEUE_LRO | SLUICE_QUEUE_LEGACY_FLAGS)
#define ACCEPTS_PARTIAL (SLUICE_QUEUE_PARTIAL_CSUM | ACCEPTS_LARGE)

/* The Tx requests that stand for an unfinished checksum, and for segmentation if `large`. */
static inline uint64_t
mbuf_tx_requests(bool ipv6, bool tcp, bool large)
{
	const uint64_t segment = tcp ? RTE_MBUF_F_TX_TCP_SEG : RTE_MBUF_F_TX_UDP_SEG;

	return (ipv6 ? RTE_MBUF_F_TX_IPV6 : RTE_MBUF_F_TX_IPV4) |
	       (tcp ? RTE_MBUF_F_TX_TCP_CKSUM : RTE_MBUF_F_TX_UDP_CKSUM) | (large ? segment : 0);
}

/* The same, in the convention that an application chose with the queue flags `accepted`. */
static inline uint64_t
mbuf_unfinished_flags(uint32_t accepted, bool ipv6, bool tcp, bool large)
{
	if (accepted & SLUICE_QUEUE_LEGACY_FLAGS)
		return mbuf_tx_requests(ipv6, tcp, large);
	return RTE_MBUF_F_RX_L4_CKSUM_NONE | (large ? RTE_MBUF_F_RX_LRO : 0);
}

/*
 * Whether the Rx marks of `m` can be about the TCP or UDP header that is outermost now. They are
 * not if the frame was received as another protocol or as a tunnel, or if enough has been taken off
 * its front for that to have been a tunnel's IP and UDP headers.
 */
static inline bool
mbuf_marks_apply(const struct rte_mbuf *m, bool tcp)
{
	const uint32_t shortest_tunnel = sizeof(struct rte_ipv4_hdr) + sizeof(struct rte_udp_hdr);
	const uint32_t type = m->packet_type & (RTE_PTYPE_L4_MASK | RTE_PTYPE_TUNNEL_MASK);

	return (type == (tcp ? RTE_PTYPE_L4_TCP : RTE_PTYPE_L4_UDP) || type == RTE_PTYPE_UNKNOWN) &&
	       m->data_off < RTE_PKTMBUF_HEADROOM + shortest_tunnel;
}

#endif /* SLUICE_OFFLOAD_MBUF_FLAGS_H */

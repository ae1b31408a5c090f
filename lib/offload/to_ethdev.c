/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Making a frame that was received unfinished fit for a port of another kind, in place. */

#include <errno.h>

#include "frame_work.h"

/* Clear the marks that stand for work. GOOD and BAD stay, unless they speak of merged segments. */
static void
clear_marks(struct rte_mbuf *m)
{
	if ((m->ol_flags & RTE_MBUF_F_RX_LRO) != 0 ||
	    (m->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK) == RTE_MBUF_F_RX_L4_CKSUM_NONE)
		m->ol_flags &= ~(RX_MARKS | offload_uso_flag);
}

int
sluice_offload_request(struct rte_mbuf *m)
{
	struct frame_start start;
	struct frame_work work;
	const struct headers *headers = &work.headers;

	if (!sluice_offload_pending(m))
		return 0;
	frame_start_read(&start, m);
	if (!frame_work_read(&work, &start) ||
	    (work.segments != 0 && !headers_fill_frame(headers, m)))
		return -EINVAL;
	if (!work.l4_checksum) {
		clear_marks(m);
		/* A NIC would write a checksum into the payload of a fragment. */
		if (headers->fragment && m->ol_flags & TX_L4_REQUESTS)
			return sluice_offload_checksum(m);
		return 0;
	}

	const bool large = work.segments != 0;
	uint64_t flags = mbuf_tx_requests(headers->ipv6, headers->protocol == IPPROTO_TCP, large) |
			 (m->ol_flags & RTE_MBUF_F_TX_IP_CKSUM);

	/* A tunnel's request has its own lengths, which count from the outer headers. */
	if (!work.tunnelled)
		m->tx_offload = frame_work_lengths(&work);
	/* For segmentation, DPDK wants the pseudo-header summed without a length. */
	checksum_store_in_chain(
		m, headers_checksum_at(headers),
		headers_pseudo_sum(headers, start.bytes, large ? 0 : headers->end - headers->l4));
	if (large && !headers->ipv6) {
		checksum_store_in_chain(m, headers->l3 + IPV4_FIELD(hdr_checksum), 0);
		flags |= RTE_MBUF_F_TX_IP_CKSUM;
	}
	m->ol_flags = (m->ol_flags & ~(RX_MARKS | TX_REQUESTS)) | flags;
	return 0;
}

int
sluice_offload_checksum(struct rte_mbuf *m)
{
	struct frame_start start;
	struct frame_work work;

	if (!sluice_offload_pending(m))
		return 0;
	frame_start_read(&start, m);
	if (!frame_work_read(&work, &start) || work.segments != 0)
		return -EINVAL;
	clear_marks(m);
	m->ol_flags &= ~TX_REQUESTS;
	m->tso_segsz = 0;
	frame_work_finish(&work, m);
	return 0;
}

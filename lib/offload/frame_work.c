/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The work outstanding on a frame: obeying Tx requests, and weighing Rx marks. */

#include <rte_errno.h>
#include <rte_mbuf_dyn.h>

#include "frame_work.h"

uint64_t offload_uso_flag;

int
offload_init(void)
{
	static const struct rte_mbuf_dynflag uso = {.name = SLUICE_DYNFLAG_USO};

	/* Bursts read it without a lock, so it is written only before the first port exists. */
	if (offload_uso_flag != 0)
		return 0;

	const int bit = rte_mbuf_dynflag_register(&uso);

	if (bit < 0)
		return -rte_errno;
	offload_uso_flag = RTE_BIT64(bit);
	return 0;
}

/* The IP length field of a frame with these headers and `size` bytes after `l4`. */
static uint32_t
ip_length(const struct headers *headers, uint32_t size)
{
	return headers->l4 - headers->l3 + size - (headers->ipv6 ? sizeof(struct rte_ipv6_hdr) : 0);
}

bool
frame_work_cut(struct frame_work *work, uint16_t size, bool uso)
{
	const struct headers *headers = &work->headers;
	const bool fragments = headers->protocol == IPPROTO_UDP && !uso;
	const uint32_t cut = fragments ? headers->l4 : headers->payload;
	const uint32_t total = headers->end - cut;

	if (!headers_are_tcp_or_udp(headers) || headers->end > SLUICE_MAX_FRAME)
		return false;
	if (fragments && total > size)
		size = RTE_ALIGN_FLOOR(size, FRAGMENT_UNIT);
	if (size == 0)
		return false;

	const uint32_t segments = total <= size ? 1 : (total + size - 1) / size;
	uint32_t longest = cut - headers->l4 + RTE_MIN(total, size);

	if (fragments && headers->ipv6 && segments > 1)
		longest += IPV6_FRAGMENT_HEADER;
	/* Each piece needs a length that IP can state, and so does a datagram once reassembled. */
	if (segments > SLUICE_MAX_SEGMENTS || ip_length(headers, longest) > UINT16_MAX ||
	    (fragments && ip_length(headers, total) > UINT16_MAX))
		return false;
	/* Cutting what a tunnel carries would leave its outer headers wrong. */
	if (work->tunnelled && (segments > 1 || headers->unsized))
		return false;

	work->ip_checksum = !headers->ipv6;
	work->l4_checksum = true;
	work->fragments = fragments;
	work->segment_size = size;
	work->segments = segments > 1 || headers->unsized ? segments : 0;
	return true;
}

static bool
cut_as_mbuf_says(struct frame_work *work, const struct rte_mbuf *m)
{
	return frame_work_cut(work, m->tso_segsz, (m->ol_flags & offload_uso_flag) != 0);
}

/* Tx requests */

/* The protocol that Tx flags name: IPPROTO_IP if none. */
static uint8_t
requested_protocol(uint64_t flags)
{
	if (flags & RTE_MBUF_F_TX_TCP_SEG)
		return IPPROTO_TCP;
	if (flags & RTE_MBUF_F_TX_UDP_SEG)
		return IPPROTO_UDP;
	switch (flags & RTE_MBUF_F_TX_L4_MASK) {
	case RTE_MBUF_F_TX_L4_NO_CKSUM:
		return IPPROTO_IP;
	case RTE_MBUF_F_TX_TCP_CKSUM:
		return IPPROTO_TCP;
	case RTE_MBUF_F_TX_UDP_CKSUM:
		return IPPROTO_UDP;
	default:
		return IPPROTO_SCTP;
	}
}

/* Whether a request that names `protocol` can mean the IP packet at `l3`. */
static bool
parse_requested(struct headers *headers, struct frame_start *start, uint32_t l3, uint8_t protocol)
{
	return headers_parse_at(headers, start, l3) &&
	       (protocol == IPPROTO_IP || protocol == headers->protocol || headers->fragment);
}

/*
 * Find the IP packet that a request means. `l2_len` matters only where it points past the outermost
 * IP header, at one in a tunnel. Otherwise it may be wrong: OVS stops counting at a second VLAN
 * tag, and with legacy flags it is still the length that the frame was received with.
 */
static bool
find_requested(struct frame_work *work, struct frame_start *start, uint8_t protocol)
{
	const struct rte_mbuf *m = start->frame;
	const bool names_tunnel = (m->ol_flags & TX_TUNNEL_FLAGS) != 0;
	const uint32_t stated = m->l2_len + (names_tunnel ? m->outer_l2_len + m->outer_l3_len : 0);
	const uint32_t outermost = headers_find_ip(start, true);

	if (stated > outermost) {
		work->tunnelled = parse_requested(&work->headers, start, stated, protocol);
		if (work->tunnelled || names_tunnel)
			return work->tunnelled;
	}
	return parse_requested(&work->headers, start, outermost, protocol);
}

/*
 * DPDK's GSO library copies a datagram's request to each of its fragments, where nobody can carry
 * it out. The checksum that the datagram had is left, unless it is plainly unfinished.
 */
static bool
starts_unfinished_datagram(const struct headers *headers, const struct frame_start *start)
{
	const uint8_t *ip = start->bytes + headers->l3;
	const uint8_t *udp = start->bytes + headers->l4;
	struct headers datagram = *headers;

	if (headers->ipv6 || start->bytes[headers->protocol_at] != IPPROTO_UDP ||
	    (load_be16(ip + IPV4_FIELD(fragment_offset)) & RTE_IPV4_HDR_OFFSET_MASK) != 0 ||
	    headers->l4 + sizeof(struct rte_udp_hdr) > RTE_MIN(headers->end, start->length))
		return false;
	datagram.protocol = IPPROTO_UDP;
	return checksum_load(udp + UDP_FIELD(dgram_cksum)) ==
	       headers_pseudo_sum(&datagram, start->bytes, load_be16(udp + UDP_FIELD(dgram_len)));
}

static bool
read_requests(struct frame_work *work, struct frame_start *start)
{
	const struct rte_mbuf *m = start->frame;
	const struct headers *headers = &work->headers;
	const uint8_t protocol = requested_protocol(m->ol_flags);

	if ((m->ol_flags & TX_OUTER_REQUESTS) != 0 || !find_requested(work, start, protocol))
		return false;
	work->ip_checksum = (m->ol_flags & RTE_MBUF_F_TX_IP_CKSUM) != 0 && !headers->ipv6;
	if (protocol == IPPROTO_IP)
		return true;
	if (headers->fragment) {
		work->omit_udp_checksum = starts_unfinished_datagram(headers, start);
		return true;
	}
	/* The GSO library leaves its flag, with no size, on the frames that it cannot cut. */
	if ((m->ol_flags & TX_SEGMENT_REQUESTS) != 0 && m->tso_segsz != 0)
		return cut_as_mbuf_says(work, m);
	work->sctp_checksum = protocol == IPPROTO_SCTP;
	work->l4_checksum = !work->sctp_checksum;
	return !headers->unsized;
}

/* Rx marks */

/* Whether the marks say that the payload is sound, and that the checksum field may not be. */
static bool
is_marked_unfinished(const struct rte_mbuf *m)
{
	const bool merged = (m->ol_flags & RTE_MBUF_F_RX_LRO) != 0;

	switch (m->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK) {
	case RTE_MBUF_F_RX_L4_CKSUM_NONE:
		return true;
	case RTE_MBUF_F_RX_L4_CKSUM_GOOD:
		return merged; /* The NIC checked the segments, and need not have summed the whole.
				*/
	case RTE_MBUF_F_RX_L4_CKSUM_UNKNOWN:
		return merged && m->tso_segsz != 0;
	default:
		return false;
	}
}

/*
 * A field that holds the pseudo-header's sum confirms the mark. Any other value may come from an
 * application that rewrote addresses, or may belong to a header that the mark was never about:
 * finishing that one could make a corrupt packet look sound.
 */
static bool
is_still_unfinished(const struct headers *headers, const struct frame_start *start)
{
	const uint16_t field = checksum_load(start->bytes + headers_checksum_at(headers));
	const bool tcp = headers->protocol == IPPROTO_TCP;

	if (field == headers_seed(headers, start->bytes))
		return true;
	/* UDP over IPv4 may go without a checksum, as a tunnel's usually does. */
	return (field != 0 || tcp || headers->ipv6) && mbuf_marks_apply(start->frame, tcp);
}

static void
read_marks(struct frame_work *work, const struct frame_start *start)
{
	const struct rte_mbuf *m = start->frame;
	const struct headers *headers = &work->headers;

	if (!headers_are_tcp_or_udp(headers) || !is_marked_unfinished(m))
		return;
	if (!work->l4_checksum && !headers->unsized)
		work->l4_checksum = is_still_unfinished(headers, start);
	if (m->ol_flags & RTE_MBUF_F_RX_LRO) {
		struct frame_work cut = *work;

		if (cut_as_mbuf_says(&cut, m) && (cut.segments != 0 || work->l4_checksum))
			*work = cut;
	}
}

bool
frame_work_read(struct frame_work *work, struct frame_start *start)
{
	*work = (struct frame_work){0};
	if (start->frame->ol_flags & TX_REQUESTS) {
		if (!read_requests(work, start))
			return false;
	} else if (!headers_parse(&work->headers, start)) {
		work->headers = (struct headers){0};
	}
	if (work->segment_size == 0)
		read_marks(work, start);
	return true;
}

/*
 * NICs set RX_L4_CKSUM_GOOD on much that they did not check, so it counts only for what all of them
 * do check: unfragmented TCP and UDP, straight after a plain IP header.
 */
bool
frame_work_is_verified(const struct frame_work *work, const struct frame_start *start)
{
	const struct rte_mbuf *m = start->frame;
	const struct headers *headers = &work->headers;
	const bool tcp = headers->protocol == IPPROTO_TCP;

	return (m->ol_flags & (RX_MARKS | TX_L4_REQUESTS)) == RTE_MBUF_F_RX_L4_CKSUM_GOOD &&
	       headers_are_tcp_or_udp(headers) && !headers_have_ip_options(headers) &&
	       !headers->unsized && !work->tunnelled && mbuf_marks_apply(m, tcp) &&
	       (tcp || udp_is_summed_whole(start->bytes + headers->l4, headers->end - headers->l4));
}

static void
finish_sctp(struct rte_mbuf *m, const struct headers *headers)
{
	const uint32_t field = headers->l4 + SCTP_FIELD(cksum);
	uint16_t words[2];

	headers_sctp_checksum(headers, m, words);
	checksum_store_in_chain(m, field, words[0]);
	checksum_store_in_chain(m, field + sizeof(words[0]), words[1]);
}

void
frame_work_finish(const struct frame_work *work, struct rte_mbuf *m)
{
	const struct headers *headers = &work->headers;
	struct frame_start start;

	RTE_ASSERT(work->segments == 0);
	start.frame = m;
	frame_start_extend(&start, headers->payload);
	if (work->ip_checksum)
		checksum_store_in_chain(m, headers->l3 + IPV4_FIELD(hdr_checksum),
					headers_ip_checksum(headers, start.bytes));
	if (work->l4_checksum)
		checksum_store_in_chain(m, headers_checksum_at(headers),
					headers_whole_l4_checksum(headers, &start));
	if (work->sctp_checksum)
		finish_sctp(m, headers);
	if (work->omit_udp_checksum)
		checksum_store_in_chain(m, headers->l4 + UDP_FIELD(dgram_cksum), 0);
	/* In a tunnel, the mark would be taken to be about the outer checksum. */
	if ((work->l4_checksum || work->sctp_checksum) && !work->tunnelled)
		m->ol_flags = (m->ol_flags & ~RX_MARKS) | RTE_MBUF_F_RX_L4_CKSUM_GOOD;
}

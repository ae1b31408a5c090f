/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * From a guest's virtio-net header to mbuf flags (virtio 5.1.6.2, "Packet Transmission"). The guest
 * is not trusted: a header that its frame does not bear out is refused.
 */

#include "frame_work.h"
#include "offload_fast.h"

static uint32_t
packet_type_of(const struct headers *headers)
{
	const bool extended = headers_have_ip_options(headers);
	const uint32_t ipv4 = extended ? RTE_PTYPE_L3_IPV4_EXT : RTE_PTYPE_L3_IPV4;
	const uint32_t ipv6 = extended ? RTE_PTYPE_L3_IPV6_EXT : RTE_PTYPE_L3_IPV6;

	return RTE_PTYPE_L2_ETHER | (headers->ipv6 ? ipv6 : ipv4) |
	       (headers->protocol == IPPROTO_TCP ? RTE_PTYPE_L4_TCP : RTE_PTYPE_L4_UDP);
}

static void
mark_finished(struct rte_mbuf *m, const struct headers *headers)
{
	m->packet_type = packet_type_of(headers);
	m->ol_flags |= RTE_MBUF_F_RX_L4_CKSUM_GOOD;
}

static void
mark_unfinished(struct rte_mbuf *m, const struct frame_work *work, uint32_t accepted)
{
	const struct headers *headers = &work->headers;

	m->tx_offload = frame_work_lengths(work);
	m->packet_type = packet_type_of(headers);
	m->ol_flags |= mbuf_unfinished_flags(accepted, headers->ipv6,
					     headers->protocol == IPPROTO_TCP, work->segments != 0);
}

/* What the application accepts for this frame. It cannot finish what it does not parse. */
static uint32_t
accepted_for(const struct headers *headers, const uint8_t *bytes, uint32_t accepted)
{
	const uint16_t type = load_be16(bytes + offsetof(struct rte_ether_hdr, ether_type));
	const uint32_t deepest =
		RTE_ETHER_HDR_LEN + (type == RTE_ETHER_TYPE_VLAN ? RTE_VLAN_HLEN : 0);

	return accepted & SLUICE_QUEUE_ONE_TAG && headers->l3 > deepest ?
		       accepted & ~ACCEPTS_PARTIAL :
		       accepted;
}

static bool
names_l4_checksum(const struct virtio_net_hdr *header, const struct headers *headers)
{
	return headers_are_tcp_or_udp(headers) && header->csum_start == headers->l4 &&
	       header->csum_offset == headers_checksum_offset(headers);
}

/* NEEDS_CSUM asks for the sum from `csum_start` to the end, stored `csum_offset` further on. */
static void
finish_as_asked(struct rte_mbuf *m, const struct virtio_net_hdr *header)
{
	const uint16_t sum = checksum_chain((struct chain_cursor){m, header->csum_start},
					    m->pkt_len - header->csum_start);

	checksum_store_in_chain(m, (uint32_t)header->csum_start + header->csum_offset,
				checksum_finish(sum, header->csum_offset != TCP_FIELD(cksum)));
}

/* For an application that takes no unfinished checksum, the short cut still saves the parsing. */
static bool
mark_common_finished(struct rte_mbuf *m, const struct virtio_net_hdr *header)
{
	const uint64_t flags = m->ol_flags;
	const uint64_t lengths = m->tx_offload;

	if (!offload_from_guest_fast(m, header, NET_FEATURE(CSUM), SLUICE_QUEUE_PARTIAL_CSUM))
		return false;
	m->ol_flags = flags | RTE_MBUF_F_RX_L4_CKSUM_GOOD;
	m->tx_offload = lengths;
	return true;
}

static enum offload_verdict
checksum_from_guest(struct rte_mbuf *m, const struct virtio_net_hdr *header, uint32_t accepted)
{
	const uint32_t field = (uint32_t)header->csum_start + header->csum_offset;
	struct frame_work work = {.l4_checksum = true};
	const struct headers *headers = &work.headers;
	struct frame_start start;

	if (field + sizeof(uint16_t) > m->pkt_len)
		return OFFLOAD_INVALID;

	/* Flags can stand in only if whoever acts on them will get the sum that was asked for. */
	frame_start_read(&start, m);
	if (likely(headers_parse(&work.headers, &start) && names_l4_checksum(header, headers) &&
		   headers_fill_frame(headers, m) &&
		   checksum_load(start.bytes + field) == headers_seed(headers, start.bytes))) {
		if (accepted_for(headers, start.bytes, accepted) & ACCEPTS_PARTIAL) {
			mark_unfinished(m, &work, accepted);
			return OFFLOAD_READY;
		}
		mark_finished(m, headers);
	}
	finish_as_asked(m, header);
	return OFFLOAD_READY;
}

/* Virtio 5.1.6.2.1: each `gso_type` needs its feature, and only TCP has the ECN bit. */
static bool
guest_may_send(uint8_t gso_type, uint64_t features)
{
	if (gso_type & VIRTIO_NET_HDR_GSO_ECN && !NEGOTIATED(features, HOST_ECN))
		return false;
	switch (gso_type) {
	case VIRTIO_NET_HDR_GSO_TCPV4:
	case VIRTIO_NET_HDR_GSO_TCPV4 | VIRTIO_NET_HDR_GSO_ECN:
		return NEGOTIATED(features, HOST_TSO4);
	case VIRTIO_NET_HDR_GSO_TCPV6:
	case VIRTIO_NET_HDR_GSO_TCPV6 | VIRTIO_NET_HDR_GSO_ECN:
		return NEGOTIATED(features, HOST_TSO6);
	case VIRTIO_NET_HDR_GSO_UDP:
		return NEGOTIATED(features, HOST_UFO);
	case VIRTIO_NET_HDR_GSO_UDP_L4:
		return NEGOTIATED(features, HOST_USO) && offload_uso_flag != 0;
	default:
		return false;
	}
}

/* A device must not rely on `hdr_len` (virtio 5.1.6.2.2), so the headers are parsed instead. */
static enum offload_verdict
large_from_guest(struct rte_mbuf *m, const struct virtio_net_hdr *header, uint32_t accepted)
{
	const bool uso = header->gso_type == VIRTIO_NET_HDR_GSO_UDP_L4;
	struct frame_work work = {0};
	const struct headers *headers = &work.headers;
	struct frame_start start;

	frame_start_read(&start, m);
	if (!headers_parse(&work.headers, &start) ||
	    !frame_work_cut(&work, header->gso_size, uso) ||
	    frame_work_gso_type(&work) != (header->gso_type & ~VIRTIO_NET_HDR_GSO_ECN))
		return OFFLOAD_INVALID;
	if (header->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM && !names_l4_checksum(header, headers))
		return OFFLOAD_INVALID;

	const uint16_t field = headers_checksum_at(headers);
	const bool regular = headers_fill_frame(headers, m);

	accepted = accepted_for(headers, start.bytes, accepted);
	if (work.segments == 0 && !(regular && accepted & ACCEPTS_PARTIAL)) {
		checksum_store_in_chain(m, field, headers_whole_l4_checksum(headers, &start));
		mark_finished(m, headers);
		return OFFLOAD_READY;
	}
	checksum_store_in_chain(m, field, headers_seed(headers, start.bytes));
	mark_unfinished(m, &work, accepted);
	if (work.segments == 0)
		return OFFLOAD_READY;
	if (uso)
		m->ol_flags |= offload_uso_flag;
	/* An application that does not know the flag would take the datagrams for a single one. */
	return regular && accepted & ACCEPTS_LARGE && (!uso || accepted & SLUICE_QUEUE_USO) ?
		       OFFLOAD_READY :
		       OFFLOAD_SEGMENT;
}

enum offload_verdict
offload_from_guest(struct rte_mbuf *m, const struct virtio_net_hdr *header, uint64_t features,
		   uint32_t accepted)
{
	/* A driver that negotiated none of these has no reason to keep its headers clean. */
	if ((features & OFFLOAD_HOST_FEATURES) == 0)
		return OFFLOAD_READY;

	if (header->gso_type != VIRTIO_NET_HDR_GSO_NONE) {
		if (!guest_may_send(header->gso_type, features))
			return OFFLOAD_INVALID;
		return large_from_guest(m, header, accepted);
	}
	/* Other flags are ignored (virtio 5.1.6.2.2), so a guest cannot vouch for a checksum. */
	if (!(header->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM))
		return OFFLOAD_READY;
	if (!NEGOTIATED(features, CSUM))
		return OFFLOAD_INVALID;
	if (accepted & ACCEPTS_PARTIAL || !mark_common_finished(m, header))
		return checksum_from_guest(m, header, accepted);
	finish_as_asked(m, header);
	return OFFLOAD_READY;
}

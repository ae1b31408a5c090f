/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * An unfinished checksum field holds the pseudo-header's sum. For a large frame virtio counts the
 * whole length in it and DPDK counts none, and applications leave either, or nothing. So the field
 * is never believed on the way out: it is computed afresh, in the receiver's convention.
 */

#include <errno.h>

#include <rte_bitops.h>

#include "headers.h"

#define NEGOTIATED(features, name) (((features)&RTE_BIT64(VIRTIO_NET_F_##name)) != 0)

#define RX_MARKS (RTE_MBUF_F_RX_L4_CKSUM_MASK | RTE_MBUF_F_RX_LRO)
#define TX_REQUESTS \
	(RTE_MBUF_F_TX_L4_MASK | RTE_MBUF_F_TX_IP_CKSUM | RTE_MBUF_F_TX_TCP_SEG | \
	 RTE_MBUF_F_TX_UDP_SEG)

#define ETHER_ADDRESSES (2 * RTE_ETHER_ADDR_LEN)

static uint16_t
virtio_seed(const struct headers *headers, const uint8_t *bytes)
{
	return headers_pseudo_sum(headers, bytes, headers->end - headers->l4);
}

static uint16_t
whole_l4_checksum(const struct headers *headers, const uint8_t *bytes, const struct rte_mbuf *m)
{
	return headers_l4_checksum(headers, bytes, (struct chain_cursor){m, headers->payload},
				   headers->end - headers->payload);
}

static uint8_t
gso_type_of(const struct headers *headers)
{
	if (headers->protocol == IPPROTO_UDP)
		return VIRTIO_NET_HDR_GSO_UDP;
	return headers->ipv6 ? VIRTIO_NET_HDR_GSO_TCPV6 : VIRTIO_NET_HDR_GSO_TCPV4;
}

static uint32_t
packet_type_of(const struct headers *headers)
{
	uint32_t size = headers->l4 - headers->l3;
	uint32_t l4 = headers->protocol == IPPROTO_TCP ? RTE_PTYPE_L4_TCP : RTE_PTYPE_L4_UDP;
	uint32_t l3;

	if (headers->ipv6)
		l3 = size > sizeof(struct rte_ipv6_hdr) ? RTE_PTYPE_L3_IPV6_EXT : RTE_PTYPE_L3_IPV6;
	else
		l3 = size > sizeof(struct rte_ipv4_hdr) ? RTE_PTYPE_L3_IPV4_EXT : RTE_PTYPE_L3_IPV4;
	return RTE_PTYPE_L2_ETHER | l3 | l4;
}

static void
set_lengths(struct rte_mbuf *m, const struct frame_work *work)
{
	const struct headers *headers = &work->headers;

	m->tx_offload = rte_mbuf_tx_offload(headers->l3, headers->l4 - headers->l3,
					    headers->payload - headers->l4,
					    work->segments != 0 ? work->segment_size : 0, 0, 0, 0);
}

static uint64_t
tx_requests(const struct frame_work *work)
{
	bool tcp = work->headers.protocol == IPPROTO_TCP;
	uint64_t flags = work->headers.ipv6 ? RTE_MBUF_F_TX_IPV6 : RTE_MBUF_F_TX_IPV4;

	if (work->segments != 0)
		flags |= tcp ? RTE_MBUF_F_TX_TCP_SEG : RTE_MBUF_F_TX_UDP_SEG;
	return flags | (tcp ? RTE_MBUF_F_TX_TCP_CKSUM : RTE_MBUF_F_TX_UDP_CKSUM);
}

/* From the guest */

static void
mark_unfinished(struct rte_mbuf *m, const struct frame_work *work, uint32_t accepted)
{
	set_lengths(m, work);
	m->packet_type = packet_type_of(&work->headers);
	if (accepted & SLUICE_QUEUE_LEGACY_FLAGS)
		m->ol_flags |= tx_requests(work);
	else
		m->ol_flags |=
			RTE_MBUF_F_RX_L4_CKSUM_NONE | (work->segments != 0 ? RTE_MBUF_F_RX_LRO : 0);
}

static bool
takes_partial_checksum(uint32_t accepted)
{
	return accepted &
	       (SLUICE_QUEUE_PARTIAL_CSUM | SLUICE_QUEUE_LRO | SLUICE_QUEUE_LEGACY_FLAGS);
}

static bool
names_l4_checksum(const struct virtio_net_hdr *header, const struct headers *headers)
{
	return headers_are_tcp_or_udp(headers) && header->csum_start == headers->l4 &&
	       header->csum_offset == headers_checksum_offset(headers);
}

static enum offload_verdict
checksum_from_guest(struct rte_mbuf *m, const struct virtio_net_hdr *header, uint32_t accepted)
{
	uint32_t field = (uint32_t)header->csum_start + header->csum_offset;
	struct frame_work work = {.l4_checksum = true};
	const struct headers *headers = &work.headers;
	struct frame_start start;

	if (field + sizeof(uint16_t) > m->pkt_len)
		return OFFLOAD_INVALID;

	/* Flags can stand in only if whoever acts on them will get the sum that was asked for. */
	frame_start_read(&start, m);
	if (likely(headers_parse(&work.headers, &start) && names_l4_checksum(header, headers) &&
		   headers_fill_frame(headers, m) &&
		   checksum_load(start.bytes + field) == virtio_seed(headers, start.bytes))) {
		if (takes_partial_checksum(accepted)) {
			mark_unfinished(m, &work, accepted);
			return OFFLOAD_READY;
		}
		m->packet_type = packet_type_of(headers);
		m->ol_flags |= RTE_MBUF_F_RX_L4_CKSUM_GOOD;
	}

	uint16_t sum = checksum_chain((struct chain_cursor){m, header->csum_start},
				      m->pkt_len - header->csum_start);

	checksum_store_in_chain(m, field,
				checksum_finish(sum, header->csum_offset != TCP_FIELD(cksum)));
	return OFFLOAD_READY;
}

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
	default:
		return false;
	}
}

/* The guest's hdr_len is only a hint, and drivers disagree on its meaning, so it is not read. */
static enum offload_verdict
large_from_guest(struct rte_mbuf *m, const struct virtio_net_hdr *header, uint32_t accepted)
{
	struct frame_work work;
	const struct headers *headers = &work.headers;
	struct frame_start start;

	frame_start_read(&start, m);
	if (!headers_parse(&work.headers, &start) || !frame_work_cut(&work, header->gso_size) ||
	    gso_type_of(headers) != (header->gso_type & ~VIRTIO_NET_HDR_GSO_ECN))
		return OFFLOAD_INVALID;
	if (header->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM && !names_l4_checksum(header, headers))
		return OFFLOAD_INVALID;

	uint16_t field = headers_checksum_at(headers);
	bool regular = headers_fill_frame(headers, m);

	if (work.segments == 0 && !(regular && takes_partial_checksum(accepted))) {
		checksum_store_in_chain(m, field, whole_l4_checksum(headers, start.bytes, m));
		m->packet_type = packet_type_of(headers);
		m->ol_flags |= RTE_MBUF_F_RX_L4_CKSUM_GOOD;
		return OFFLOAD_READY;
	}
	checksum_store_in_chain(m, field, virtio_seed(headers, start.bytes));
	mark_unfinished(m, &work, accepted);
	if (work.segments == 0 ||
	    (regular && accepted & (SLUICE_QUEUE_LRO | SLUICE_QUEUE_LEGACY_FLAGS)))
		return OFFLOAD_READY;
	return OFFLOAD_SEGMENT;
}

enum offload_verdict
offload_from_guest(struct rte_mbuf *m, const struct virtio_net_hdr *header, uint64_t features,
		   uint32_t accepted)
{
	/* A driver that negotiated none of these has no reason to keep its headers clean. */
	if (!NEGOTIATED(features, CSUM) && !NEGOTIATED(features, HOST_TSO4) &&
	    !NEGOTIATED(features, HOST_TSO6) && !NEGOTIATED(features, HOST_UFO))
		return OFFLOAD_READY;

	if (header->gso_type != VIRTIO_NET_HDR_GSO_NONE) {
		if (!guest_may_send(header->gso_type, features))
			return OFFLOAD_INVALID;
		return large_from_guest(m, header, accepted);
	}
	if (!(header->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM))
		return OFFLOAD_READY;
	if (!NEGOTIATED(features, CSUM))
		return OFFLOAD_INVALID;
	return checksum_from_guest(m, header, accepted);
}

/* To the guest */

/* A flag that belongs to the first segment alone, which the guest must know how to handle. */
static bool
signals_congestion(const struct headers *headers, const uint8_t *bytes)
{
	return headers->protocol == IPPROTO_TCP &&
	       bytes[headers->l4 + TCP_FIELD(tcp_flags)] & RTE_TCP_CWR_FLAG;
}

static bool
guest_takes_whole(const struct headers *headers, const uint8_t *bytes, uint64_t features)
{
	if (!NEGOTIATED(features, GUEST_CSUM))
		return false;
	if (headers->protocol == IPPROTO_UDP)
		return NEGOTIATED(features, GUEST_UFO);
	if (signals_congestion(headers, bytes) && !NEGOTIATED(features, GUEST_ECN))
		return false;
	return headers->ipv6 ? NEGOTIATED(features, GUEST_TSO6) : NEGOTIATED(features, GUEST_TSO4);
}

enum offload_verdict
offload_classify(const struct rte_mbuf *m, uint64_t features)
{
	struct frame_start start;
	struct frame_work work;

	if (!sluice_offload_pending(m))
		return m->pkt_len >= RTE_ETHER_HDR_LEN ? OFFLOAD_READY : OFFLOAD_INVALID;
	frame_start_read(&start, m);
	if (!frame_work_read(&work, m, &start))
		return OFFLOAD_INVALID;
	if (work.segments == 0 || (headers_fill_frame(&work.headers, m) &&
				   guest_takes_whole(&work.headers, start.bytes, features)))
		return OFFLOAD_READY;
	return OFFLOAD_SEGMENT;
}

/* Hand the rest of the work to the guest, which sees `shift` more bytes ahead of the IP header. */
static void
delegate(struct virtio_net_hdr *header, const struct frame_work *work, const uint8_t *bytes,
	 uint16_t shift)
{
	const struct headers *headers = &work->headers;

	header->flags = VIRTIO_NET_HDR_F_NEEDS_CSUM;
	header->csum_start = headers->l4 + shift;
	header->csum_offset = headers_checksum_offset(headers);
	if (work->segments == 0)
		return;
	header->gso_type = gso_type_of(headers);
	if (signals_congestion(headers, bytes))
		header->gso_type |= VIRTIO_NET_HDR_GSO_ECN;
	header->gso_size = work->segment_size;
	header->hdr_len = headers->payload + shift;
}

void
offload_to_guest(const struct rte_mbuf *m, uint64_t features, struct offload_head *head)
{
	uint16_t shift = m->ol_flags & RTE_MBUF_F_TX_VLAN ? RTE_VLAN_HLEN : 0;
	uint8_t *shifted = head->bytes + shift;
	struct frame_start start;
	struct frame_work work;
	const struct headers *headers = &work.headers;

	frame_start_read(&start, m);

	bool pending = sluice_offload_pending(m) && frame_work_read(&work, m, &start);

	head->header = (struct virtio_net_hdr){0};
	head->replaces = pending ? headers->payload : ETHER_ADDRESSES;
	head->length = head->replaces + shift;
	memcpy(shifted, start.bytes, head->replaces);
	if (shift != 0) {
		memcpy(head->bytes, start.bytes, ETHER_ADDRESSES);
		store_be16(head->bytes + ETHER_ADDRESSES, RTE_ETHER_TYPE_VLAN);
		store_be16(head->bytes + ETHER_ADDRESSES + RTE_ETHER_TYPE_LEN, m->vlan_tci);
	}
	if (pending && work.ip_checksum)
		checksum_store(shifted + headers->l3 + IPV4_FIELD(hdr_checksum),
			       headers_ip_checksum(headers, start.bytes));
	if (pending && work.sctp_checksum) {
		uint16_t words[2];

		headers_sctp_checksum(headers, m, words);
		memcpy(shifted + headers->l4 + SCTP_FIELD(cksum), words, sizeof(words));
	}
	if (!pending || !work.l4_checksum)
		return;

	uint8_t *field = shifted + headers_checksum_at(headers);

	/* The guest would sum to the end of the frame, padding included. */
	if (NEGOTIATED(features, GUEST_CSUM) && headers_fill_frame(headers, m)) {
		checksum_store(field, virtio_seed(headers, start.bytes));
		delegate(&head->header, &work, start.bytes, shift);
	} else {
		checksum_store(field, whole_l4_checksum(headers, start.bytes, m));
	}
}

/* To other ports */

int
sluice_offload_request(struct rte_mbuf *m)
{
	struct frame_start start;
	struct frame_work work;
	const struct headers *headers = &work.headers;

	if (!sluice_offload_pending(m))
		return 0;
	frame_start_read(&start, m);
	if (!frame_work_read(&work, m, &start) ||
	    (work.segments != 0 && !headers_fill_frame(headers, m)))
		return -EINVAL;
	if (!work.l4_checksum)
		return 0;

	bool large = work.segments != 0;
	uint64_t flags = tx_requests(&work) | (m->ol_flags & RTE_MBUF_F_TX_IP_CKSUM);

	/* A tunnel's request has its own lengths, which count from the outer headers. */
	if (!(m->ol_flags & TX_REQUESTS) || sluice_offload_is_large(m) || m->l2_len == 0)
		set_lengths(m, &work);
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

static void
finish_sctp(struct rte_mbuf *m, const struct headers *headers)
{
	uint32_t field = headers->l4 + SCTP_FIELD(cksum);
	uint16_t words[2];

	headers_sctp_checksum(headers, m, words);
	checksum_store_in_chain(m, field, words[0]);
	checksum_store_in_chain(m, field + sizeof(words[0]), words[1]);
}

int
sluice_offload_checksum(struct rte_mbuf *m)
{
	struct frame_start start;
	struct frame_work work;
	const struct headers *headers = &work.headers;

	if (!sluice_offload_pending(m))
		return 0;
	frame_start_read(&start, m);
	if (!frame_work_read(&work, m, &start) || work.segments != 0)
		return -EINVAL;
	if (work.ip_checksum)
		checksum_store_in_chain(m, headers->l3 + IPV4_FIELD(hdr_checksum),
					headers_ip_checksum(headers, start.bytes));
	if (work.l4_checksum)
		checksum_store_in_chain(m, headers_checksum_at(headers),
					whole_l4_checksum(headers, start.bytes, m));
	if (work.sctp_checksum)
		finish_sctp(m, headers);
	if (work.l4_checksum || work.sctp_checksum)
		m->ol_flags = (m->ol_flags & ~RX_MARKS) | RTE_MBUF_F_RX_L4_CKSUM_GOOD;
	m->ol_flags &= ~TX_REQUESTS;
	m->tso_segsz = 0;
	return 0;
}

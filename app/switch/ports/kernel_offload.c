/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "kernel_offload.h"

#include <netinet/in.h>
#include <string.h>

#include <rte_ether.h>
#include <rte_hash_crc.h>
#include <rte_ip.h>
#include <rte_sctp.h>
#include <rte_tcp.h>
#include <rte_udp.h>

#include "common/vlan.h"

/* Older kernel headers lack it. */
#define GSO_UDP_L4 5

#define IPV4_FIELD(name) offsetof(struct rte_ipv4_hdr, name)
#define IPV6_FIELD(name) offsetof(struct rte_ipv6_hdr, name)
#define TCP_FIELD(name) offsetof(struct rte_tcp_hdr, name)
#define UDP_FIELD(name) offsetof(struct rte_udp_hdr, name)

enum {
	/* A segment's headers must fit its first mbuf. */
	MAX_HEADERS = 512,
	/* RFC 2784: the flag in the first byte, and where the checksum then lies. */
	GRE_HAS_CHECKSUM = 0x80,
	GRE_CHECKSUM_AT = 4,
};

/* An IP header, counted from the start of the frame. */
struct ip_layer {
	uint32_t at;
	uint32_t next_at; /* Of what it carries, beyond any extension headers. */
	uint8_t protocol;
	bool ipv6;
};

/* Headers may lie at any alignment. */

static uint16_t
get16(const uint8_t *field)
{
	return field[0] << 8 | field[1];
}

static void
put16(uint8_t *field, uint16_t value)
{
	field[0] = value >> 8;
	field[1] = value;
}

/* Sums are in the host's order here, as get16() and put16() have them. */

static uint16_t
fold(uint32_t sum)
{
	sum = (sum & UINT16_MAX) + (sum >> 16);
	return sum + (sum >> 16);
}

static uint16_t
sum_of(const uint8_t *bytes, uint32_t length)
{
	return rte_be_to_cpu_16(rte_raw_cksum(bytes, length));
}

/* In UDP 0 means no checksum, and everywhere it equals all ones. */
static void
put_checksum(uint8_t *field, uint16_t sum)
{
	put16(field, sum == UINT16_MAX ? sum : ~sum);
}

static void
finish_ipv4(uint8_t *ip, uint32_t size)
{
	put16(ip + IPV4_FIELD(hdr_checksum), 0);
	put16(ip + IPV4_FIELD(hdr_checksum), ~sum_of(ip, size));
}

static uint16_t
pseudo_sum(const uint8_t *ip, bool ipv6, uint8_t protocol, uint32_t length)
{
	const uint16_t addresses =
		ipv6 ? sum_of(ip + IPV6_FIELD(src_addr), 2 * sizeof(struct in6_addr)) :
		       sum_of(ip + IPV4_FIELD(src_addr), 2 * sizeof(struct in_addr));

	return fold(addresses + protocol + length);
}

/* Finding the headers */

/* Whether there is an IP header at `at` whose packet ends where the frame does. */
static bool
read_ip(const struct kernel_frame *frame, uint32_t at, struct ip_layer *layer)
{
	const uint8_t *ip = frame->bytes + at;

	if (at + sizeof(struct rte_ipv4_hdr) > frame->length)
		return false;
	*layer = (struct ip_layer){.at = at, .ipv6 = ip[0] >> 4 == 6};
	if (!layer->ipv6) {
		layer->next_at = at + (ip[0] & RTE_IPV4_HDR_IHL_MASK) * RTE_IPV4_IHL_MULTIPLIER;
		layer->protocol = ip[IPV4_FIELD(next_proto_id)];
		return ip[0] >> 4 == 4 && layer->next_at >= at + sizeof(struct rte_ipv4_hdr) &&
		       at + get16(ip + IPV4_FIELD(total_length)) == frame->length;
	}
	layer->next_at = at + sizeof(struct rte_ipv6_hdr);
	layer->protocol = ip[IPV6_FIELD(proto)];
	if (layer->next_at + get16(ip + IPV6_FIELD(payload_len)) != frame->length)
		return false;
	/*
	 * RFC 8200, 4.3 to 4.6: these give the next header, then their length in 8 bytes less one.
	 */
	while ((layer->protocol == IPPROTO_HOPOPTS || layer->protocol == IPPROTO_ROUTING ||
		layer->protocol == IPPROTO_DSTOPTS) &&
	       layer->next_at + 2 <= frame->length) {
		layer->protocol = frame->bytes[layer->next_at];
		layer->next_at += (frame->bytes[layer->next_at + 1] + 1) * 8;
	}
	return true;
}

static bool
find_outer_ip(const struct kernel_frame *frame, struct ip_layer *layer)
{
	uint32_t type_at = TAG_OFFSET;
	uint16_t type;

	while (type_at + RTE_VLAN_HLEN + RTE_ETHER_TYPE_LEN <= frame->length &&
	       is_tag_type(rte_cpu_to_be_16(get16(frame->bytes + type_at))))
		type_at += RTE_VLAN_HLEN;
	type = get16(frame->bytes + type_at);
	return (type == RTE_ETHER_TYPE_IPV4 || type == RTE_ETHER_TYPE_IPV6) &&
	       read_ip(frame, type_at + RTE_ETHER_TYPE_LEN, layer);
}

/*
 * The kernel names the innermost transport header and not the IP header before it. Whatever the
 * tunnel, that is the one which leads there and whose length agrees with the frame's.
 */
static bool
find_inner_ip(const struct kernel_frame *frame, uint8_t protocol, struct ip_layer *layer)
{
	const uint32_t l4 = frame->header.csum_start;

	for (uint32_t at = l4; at-- > RTE_ETHER_HDR_LEN;) {
		if (read_ip(frame, at, layer) && layer->next_at == l4 &&
		    layer->protocol == protocol)
			return true;
	}
	return false;
}

/* Mbufs */

/* Copy bytes to the end of a chain, which grows as needed. */
static bool
append(struct rte_mbuf *head, const uint8_t *bytes, uint32_t length)
{
	struct rte_mbuf *tail = rte_pktmbuf_lastseg(head);

	for (;;) {
		const uint32_t piece = RTE_MIN(length, (uint32_t)rte_pktmbuf_tailroom(tail));

		memcpy(rte_pktmbuf_mtod_offset(tail, void *, tail->data_len), bytes, piece);
		tail->data_len += piece;
		head->pkt_len += piece;
		bytes += piece;
		length -= piece;
		if (length == 0)
			return true;
		tail->next = rte_pktmbuf_alloc(head->pool);
		if (tail->next == NULL)
			return false;
		tail = tail->next;
		head->nb_segs++;
	}
}

/* Return a chain with the frame's first `headers` bytes and then `length` from `from` on. */
static struct rte_mbuf *
copy_out(const struct kernel_frame *frame, struct rte_mempool *pool, uint32_t headers,
	 uint32_t from, uint32_t length)
{
	struct rte_mbuf *m = rte_pktmbuf_alloc(pool);

	if (m != NULL && append(m, frame->bytes, headers) && append(m, frame->bytes + from, length))
		return m;
	rte_pktmbuf_free(m);
	return NULL;
}

static enum kernel_verdict
copy_whole(const struct kernel_frame *frame, struct rte_mempool *pool, struct rte_mbuf **m)
{
	*m = copy_out(frame, pool, 0, 0, frame->length);
	return *m != NULL ? KERNEL_LAST : KERNEL_NO_MBUF;
}

/* Cutting */

static void
shorten_ip(uint8_t *bytes, const struct ip_layer *layer, uint32_t length, uint16_t segment)
{
	uint8_t *ip = bytes + layer->at;

	if (layer->ipv6) {
		put16(ip + IPV6_FIELD(payload_len),
		      length - layer->at - sizeof(struct rte_ipv6_hdr));
		return;
	}
	put16(ip + IPV4_FIELD(total_length), length - layer->at);
	put16(ip + IPV4_FIELD(packet_id), get16(ip + IPV4_FIELD(packet_id)) + segment);
	finish_ipv4(ip, layer->next_at - layer->at);
}

/* Finish a checksum that covers the segment from `start` on, its own field included. */
static void
finish_from(struct rte_mbuf *m, uint32_t start, uint32_t field_offset)
{
	uint16_t sum = 0;

	rte_raw_cksum_mbuf(m, start, m->pkt_len - start, &sum);
	put_checksum(rte_pktmbuf_mtod_offset(m, uint8_t *, start + field_offset),
		     rte_be_to_cpu_16(sum));
}

/* The field holds the sum of the large frame's pseudo-header, which counts the old length. */
static void
finish_transport(struct rte_mbuf *m, const struct kernel_frame *frame, uint32_t start,
		 uint32_t field_offset)
{
	uint8_t *field = rte_pktmbuf_mtod_offset(m, uint8_t *, start + field_offset);

	put16(field, fold(get16(field) + (uint16_t) ~(frame->length - m->pkt_len)));
	finish_from(m, start, field_offset);
}

static void
shorten_tcp(uint8_t *tcp, uint32_t done, bool last)
{
	rte_be32_t sequence;

	memcpy(&sequence, tcp + TCP_FIELD(sent_seq), sizeof(sequence));
	sequence = rte_cpu_to_be_32(rte_be_to_cpu_32(sequence) + done);
	memcpy(tcp + TCP_FIELD(sent_seq), &sequence, sizeof(sequence));
	if (done != 0)
		tcp[TCP_FIELD(tcp_flags)] &= ~RTE_TCP_CWR_FLAG;
	if (!last)
		tcp[TCP_FIELD(tcp_flags)] &= ~(RTE_TCP_FIN_FLAG | RTE_TCP_PSH_FLAG);
}

/* This comes last, since a tunnel's checksum covers the inner ones. */
static void
shorten_tunnel(struct rte_mbuf *m, const struct ip_layer *outer, uint16_t segment)
{
	uint8_t *bytes = rte_pktmbuf_mtod(m, uint8_t *), *tunnel = bytes + outer->next_at;
	const uint32_t length = m->pkt_len - outer->next_at;

	shorten_ip(bytes, outer, m->pkt_len, segment);
	if (outer->protocol == IPPROTO_UDP) {
		put16(tunnel + UDP_FIELD(dgram_len), length);
		if (get16(tunnel + UDP_FIELD(dgram_cksum)) == 0)
			return;
		put16(tunnel + UDP_FIELD(dgram_cksum),
		      pseudo_sum(bytes + outer->at, outer->ipv6, IPPROTO_UDP, length));
		finish_from(m, outer->next_at, UDP_FIELD(dgram_cksum));
	} else if (outer->protocol == IPPROTO_GRE && (tunnel[0] & GRE_HAS_CHECKSUM) != 0) {
		put16(tunnel + GRE_CHECKSUM_AT, 0);
		finish_from(m, outer->next_at, GRE_CHECKSUM_AT);
	}
}

static enum kernel_verdict
cut_segment(struct kernel_frame *frame, uint8_t protocol, uint32_t headers,
	    struct rte_mempool *pool, struct rte_mbuf **m)
{
	const uint32_t l4 = frame->header.csum_start, left = frame->length - headers - frame->done;
	const uint32_t payload = RTE_MIN(left, (uint32_t)frame->header.gso_size);
	const uint16_t segment = frame->done / frame->header.gso_size;
	struct ip_layer inner, outer;
	uint8_t *bytes;

	if (!find_inner_ip(frame, protocol, &inner))
		return KERNEL_INVALID;
	*m = copy_out(frame, pool, headers, headers + frame->done, payload);
	if (*m == NULL)
		return KERNEL_NO_MBUF;
	bytes = rte_pktmbuf_mtod(*m, uint8_t *);
	shorten_ip(bytes, &inner, headers + payload, segment);
	if (protocol == IPPROTO_TCP)
		shorten_tcp(bytes + l4, frame->done, payload == left);
	else
		put16(bytes + l4 + UDP_FIELD(dgram_len), headers + payload - l4);
	finish_transport(*m, frame, l4, frame->header.csum_offset);
	if (find_outer_ip(frame, &outer) && outer.next_at <= inner.at)
		shorten_tunnel(*m, &outer, segment);
	frame->done += payload;
	return payload == left ? KERNEL_LAST : KERNEL_MORE;
}

/* From the kernel */

/*
 * Do what the header asks for a frame that needs no cutting. Only SCTP's field lies where its does.
 */
static void
finish_checksum(struct kernel_frame *frame)
{
	uint8_t *start = frame->bytes + frame->header.csum_start;
	uint8_t *field = start + frame->header.csum_offset;
	const uint32_t length = frame->length - frame->header.csum_start;
	rte_le32_t crc = 0;

	if (frame->header.csum_offset != offsetof(struct rte_sctp_hdr, cksum) ||
	    length < sizeof(struct rte_sctp_hdr)) {
		put_checksum(field, sum_of(start, length));
		return;
	}
	memcpy(field, &crc, sizeof(crc));
	crc = rte_cpu_to_le_32(~rte_hash_crc(start, length, UINT32_MAX));
	memcpy(field, &crc, sizeof(crc));
}

/*
 * Where the payload begins, or 0 if the unfinished checksum is not that of a sound TCP or UDP
 * header.
 */
static uint32_t
find_payload(const struct kernel_frame *frame, uint8_t *protocol)
{
	const uint32_t l4 = frame->header.csum_start;
	uint32_t size = sizeof(struct rte_udp_hdr);

	*protocol = frame->header.csum_offset == TCP_FIELD(cksum) ? IPPROTO_TCP : IPPROTO_UDP;
	if (*protocol == IPPROTO_TCP) {
		size = (frame->bytes[l4 + TCP_FIELD(data_off)] >> 4) * sizeof(uint32_t);
		if (size < sizeof(struct rte_tcp_hdr))
			return 0;
	} else if (frame->header.csum_offset != UDP_FIELD(dgram_cksum)) {
		return 0;
	}
	return l4 + size <= RTE_MIN(frame->length, (uint32_t)MAX_HEADERS) ? l4 + size : 0;
}

/* As libsluice marks a guest's frame. */
static void
mark_unfinished(struct rte_mbuf *m, const struct ip_layer *ip, uint32_t headers,
		uint16_t segment_size)
{
	m->ol_flags |= RTE_MBUF_F_RX_L4_CKSUM_NONE | (segment_size != 0 ? RTE_MBUF_F_RX_LRO : 0);
	m->packet_type =
		RTE_PTYPE_L2_ETHER |
		(ip->ipv6 ? RTE_PTYPE_L3_IPV6_EXT_UNKNOWN : RTE_PTYPE_L3_IPV4_EXT_UNKNOWN) |
		(ip->protocol == IPPROTO_TCP ? RTE_PTYPE_L4_TCP : RTE_PTYPE_L4_UDP);
	m->tx_offload = rte_mbuf_tx_offload(ip->at, ip->next_at - ip->at, headers - ip->next_at,
					    segment_size, 0, 0, 0);
}

static enum kernel_verdict
next_unfinished(struct kernel_frame *frame, struct rte_mempool *pool, struct rte_mbuf **m)
{
	const struct virtio_net_hdr *header = &frame->header;
	const uint8_t gso_type = header->gso_type & ~VIRTIO_NET_HDR_GSO_ECN;
	uint8_t protocol;
	const uint32_t headers = find_payload(frame, &protocol);
	struct ip_layer ip;
	const bool plain = headers != 0 && find_outer_ip(frame, &ip) &&
			   ip.next_at == header->csum_start && ip.protocol == protocol;
	const bool large =
		gso_type != VIRTIO_NET_HDR_GSO_NONE && frame->length - headers > header->gso_size;

	if (large && (headers == 0 || header->gso_size == 0 || gso_type == VIRTIO_NET_HDR_GSO_UDP ||
		      (gso_type == GSO_UDP_L4) != (protocol == IPPROTO_UDP)))
		return KERNEL_INVALID;
	if (large && !(plain && protocol == IPPROTO_TCP))
		return cut_segment(frame, protocol, headers, pool, m);
	if (!plain)
		finish_checksum(frame);
	if (copy_whole(frame, pool, m) != KERNEL_LAST)
		return KERNEL_NO_MBUF;
	if (plain)
		mark_unfinished(*m, &ip, headers, large ? header->gso_size : 0);
	return KERNEL_LAST;
}

/* A NIC's LRO merges TCP segments and leaves no checksum to finish. Make up what GRO would say. */
static bool
describe_merged(struct kernel_frame *frame)
{
	struct ip_layer ip;

	if (!find_outer_ip(frame, &ip) || ip.protocol != IPPROTO_TCP ||
	    ip.next_at + sizeof(struct rte_tcp_hdr) > frame->length)
		return false;
	frame->header.flags = VIRTIO_NET_HDR_F_NEEDS_CSUM;
	frame->header.csum_start = ip.next_at;
	frame->header.csum_offset = TCP_FIELD(cksum);
	put16(frame->bytes + ip.next_at + TCP_FIELD(cksum),
	      pseudo_sum(frame->bytes + ip.at, ip.ipv6, IPPROTO_TCP, frame->length - ip.next_at));
	return true;
}

enum kernel_verdict
kernel_frame_next(struct kernel_frame *frame, struct rte_mempool *pool, struct rte_mbuf **m)
{
	const struct virtio_net_hdr *header = &frame->header;

	if (frame->length < RTE_ETHER_HDR_LEN)
		return KERNEL_INVALID;
	if ((header->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM) == 0) {
		if (header->gso_type == VIRTIO_NET_HDR_GSO_NONE)
			return copy_whole(frame, pool, m);
		if (!describe_merged(frame))
			return KERNEL_INVALID;
	}
	if (header->csum_start + header->csum_offset + sizeof(uint16_t) > frame->length)
		return KERNEL_INVALID;
	return next_unfinished(frame, pool, m);
}

/* To the kernel */

struct virtio_net_hdr
kernel_header_for(struct rte_mbuf *m)
{
	const bool tcp = (m->ol_flags & RTE_MBUF_F_TX_L4_MASK) == RTE_MBUF_F_TX_TCP_CKSUM;
	const bool ipv6 = (m->ol_flags & RTE_MBUF_F_TX_IPV6) != 0;
	uint8_t *ip = rte_pktmbuf_mtod_offset(m, uint8_t *, m->l2_len), *l4 = ip + m->l3_len;
	struct virtio_net_hdr header = {
		.flags = VIRTIO_NET_HDR_F_NEEDS_CSUM,
		.csum_start = m->l2_len + m->l3_len,
		.csum_offset = tcp ? TCP_FIELD(cksum) : UDP_FIELD(dgram_cksum),
	};

	if ((m->ol_flags & RTE_MBUF_F_TX_L4_MASK) == 0)
		return (struct virtio_net_hdr){0};
	if ((m->ol_flags & RTE_MBUF_F_TX_TCP_SEG) == 0)
		return header;
	/* ethdev leaves the length out of a large frame's pseudo-header, and virtio counts it. */
	put16(l4 + TCP_FIELD(cksum),
	      pseudo_sum(ip, ipv6, IPPROTO_TCP, m->pkt_len - header.csum_start));
	header.gso_type = ipv6 ? VIRTIO_NET_HDR_GSO_TCPV6 : VIRTIO_NET_HDR_GSO_TCPV4;
	if ((l4[TCP_FIELD(tcp_flags)] & RTE_TCP_CWR_FLAG) != 0)
		header.gso_type |= VIRTIO_NET_HDR_GSO_ECN;
	header.gso_size = m->tso_segsz;
	header.hdr_len = header.csum_start + m->l4_len;
	return header;
}

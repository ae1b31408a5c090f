/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The header parser, which every length that it reads must satisfy, and checksums of headers. */

#include <netinet/ip.h>

#include <rte_hash_crc.h>

#include "headers.h"

/* The most that an mbuf's length fields can hold. */
#define L2_MAX ((1u << RTE_MBUF_L2_LEN_BITS) - 1)
#define L3_MAX ((1u << RTE_MBUF_L3_LEN_BITS) - 1)

/* IPv6 extension headers come in units of 8 bytes; a routing header's addresses follow one. */
#define EXTENSION_UNIT 8
#define ROUTE_TYPE 2
#define ROUTE_HOPS_LEFT 3

enum route_type {
	ROUTE_SOURCE = 0,
	ROUTE_MOBILE = 2,
	ROUTE_SEGMENTS = 4,
};

/* An MPLS label's size, and the bit that marks the last one (RFC 3032). */
#define LABEL_SIZE 4
#define LABEL_IS_LAST RTE_BE32(0x100)

/* Return the offset of what follows the labels at `at`, or 0. */
static uint32_t
skip_labels(const uint8_t *bytes, uint32_t at, uint32_t limit)
{
	for (; at + LABEL_SIZE < limit; at += LABEL_SIZE) {
		if (load_word(bytes + at) & LABEL_IS_LAST)
			return at + LABEL_SIZE;
	}
	return 0;
}

uint32_t
headers_find_ip(const struct frame_start *start, bool through_mpls)
{
	uint32_t limit = RTE_MIN(start->length, L2_MAX + 1);

	for (uint32_t at = RTE_ETHER_HDR_LEN; at < limit; at += RTE_VLAN_HLEN) {
		uint8_t version = start->bytes[at] >> 4;

		switch (load_be16(start->bytes + at - RTE_ETHER_TYPE_LEN)) {
		case RTE_ETHER_TYPE_IPV4:
			return version == 4 ? at : 0;
		case RTE_ETHER_TYPE_IPV6:
			return version == 6 ? at : 0;
		case RTE_ETHER_TYPE_VLAN:
		case RTE_ETHER_TYPE_QINQ:
		case RTE_ETHER_TYPE_QINQ1:
			break;
		case RTE_ETHER_TYPE_MPLS:
		case RTE_ETHER_TYPE_MPLSM:
			return through_mpls ? skip_labels(start->bytes, at, limit) : 0;
		default:
			return 0;
		}
	}
	return 0;
}

uint32_t
headers_ipv4_option(const uint8_t *bytes, uint32_t at, uint32_t end)
{
	if (at >= end || bytes[at] == IPOPT_EOL)
		return 0;
	if (bytes[at] == IPOPT_NOP)
		return 1;
	if (at + IPOPT_OLEN >= end)
		return 0;

	uint32_t length = bytes[at + IPOPT_OLEN];

	return length >= 2 && length <= end - at ? length : 0;
}

static void
follow_ipv4_route(struct headers *headers, const uint8_t *bytes)
{
	uint32_t at = headers->l3 + sizeof(struct rte_ipv4_hdr);

	for (uint32_t length; (length = headers_ipv4_option(bytes, at, headers->l4)) != 0;
	     at += length) {
		bool route = bytes[at] == IPOPT_LSRR || bytes[at] == IPOPT_SSRR;

		if (route && length > IPOPT_OFFSET + sizeof(struct in_addr) &&
		    bytes[at + IPOPT_OFFSET] <= length)
			headers->destination = at + length - sizeof(struct in_addr);
	}
}

static bool
parse_ipv4(struct headers *headers, const struct frame_start *start)
{
	const uint8_t *ip = start->bytes + headers->l3;
	uint32_t size = (ip[0] & RTE_IPV4_HDR_IHL_MASK) * RTE_IPV4_IHL_MULTIPLIER;

	if (size < sizeof(struct rte_ipv4_hdr) || headers->l3 + size > start->length)
		return false;

	uint16_t length = load_be16(ip + IPV4_FIELD(total_length));

	headers->fragment = load_be16(ip + IPV4_FIELD(fragment_offset)) &
			    (RTE_IPV4_HDR_MF_FLAG | RTE_IPV4_HDR_OFFSET_MASK);
	headers->l4 = headers->l3 + size;
	headers->unsized = length == 0;
	headers->end = headers->l3 + length;
	headers->destination = headers->l3 + IPV4_FIELD(dst_addr);
	headers->protocol_at = headers->l3 + IPV4_FIELD(next_proto_id);
	headers->protocol = headers->fragment ? IPPROTO_NONE : start->bytes[headers->protocol_at];
	if (unlikely(size > sizeof(struct rte_ipv4_hdr)))
		follow_ipv4_route(headers, start->bytes);
	return true;
}

/* Take the final destination from the routing header at `l4`. Fail if it cannot be told. */
static bool
follow_ipv6_route(struct headers *headers, const uint8_t *route, uint32_t size)
{
	if (route[ROUTE_HOPS_LEFT] == 0)
		return true;
	if (size < EXTENSION_UNIT + sizeof(struct in6_addr))
		return false;
	switch (route[ROUTE_TYPE]) {
	case ROUTE_SOURCE:
	case ROUTE_MOBILE:
		headers->destination = headers->l4 + size - sizeof(struct in6_addr);
		return true;
	case ROUTE_SEGMENTS:
		headers->destination = headers->l4 + EXTENSION_UNIT;
		return true;
	default:
		return false;
	}
}

static bool
parse_ipv6(struct headers *headers, const struct frame_start *start)
{
	uint32_t limit = RTE_MIN(start->length, headers->l3 + L3_MAX);

	headers->l4 = headers->l3 + sizeof(struct rte_ipv6_hdr);
	if (headers->l4 > limit)
		return false;

	uint16_t length = load_be16(start->bytes + headers->l3 + IPV6_FIELD(payload_len));

	headers->unsized = length == 0;
	headers->end = headers->l4 + length;
	headers->destination = headers->l3 + IPV6_FIELD(dst_addr);
	headers->protocol_at = headers->l3 + IPV6_FIELD(proto);
	for (;;) {
		const uint8_t *extension = start->bytes + headers->l4;
		uint8_t type = start->bytes[headers->protocol_at];

		headers->protocol = type;
		headers->fragment = type == IPPROTO_FRAGMENT;
		if (type != IPPROTO_HOPOPTS && type != IPPROTO_ROUTING && type != IPPROTO_DSTOPTS)
			return true;
		if (limit - headers->l4 < EXTENSION_UNIT)
			return false;

		uint32_t size = (extension[1] + 1) * EXTENSION_UNIT;

		if (size > limit - headers->l4)
			return false;
		if (type == IPPROTO_ROUTING && !follow_ipv6_route(headers, extension, size))
			return false;
		headers->protocol_at = headers->l4;
		headers->l4 += size;
	}
}

/* Return the size of a whole TCP, UDP or SCTP header at `l4`, or 0. */
static uint32_t
l4_header_size(const struct headers *headers, const struct frame_start *start)
{
	uint32_t room = RTE_MIN(start->length, headers->end) - headers->l4;

	if (headers->protocol == IPPROTO_UDP)
		return room >= sizeof(struct rte_udp_hdr) ? sizeof(struct rte_udp_hdr) : 0;
	if (headers->protocol == IPPROTO_SCTP)
		return room >= sizeof(struct rte_sctp_hdr) ? sizeof(struct rte_sctp_hdr) : 0;
	if (headers->protocol != IPPROTO_TCP || room < sizeof(struct rte_tcp_hdr))
		return 0;

	uint32_t size = tcp_header_size(start->bytes + headers->l4);

	return size >= sizeof(struct rte_tcp_hdr) && size <= room ? size : 0;
}

static bool
parse_within(struct headers *headers, const struct frame_start *start, uint32_t l3)
{
	if (l3 < RTE_ETHER_HDR_LEN || l3 >= start->length)
		return false;

	uint8_t version = start->bytes[l3] >> 4;

	headers->l3 = l3;
	headers->ipv6 = version == 6;
	if (!(headers->ipv6 ? parse_ipv6(headers, start) :
			      version == 4 && parse_ipv4(headers, start)))
		return false;
	if (headers->unsized)
		headers->end = start->frame->pkt_len;
	if (headers->end < headers->l4 || headers->end > start->frame->pkt_len)
		return false;
	headers->payload = headers->l4 + l4_header_size(headers, start);
	if (headers->payload == headers->l4)
		headers->protocol = IPPROTO_NONE;
	return true;
}

/* The first mbuf is tried alone, and the rest is gathered only if the headers may run into it. */
bool
headers_parse_at(struct headers *headers, struct frame_start *start, uint32_t l3)
{
	const bool sound = parse_within(headers, start, l3);

	RTE_BUILD_BUG_ON(HEADERS_USUAL <= L2_MAX);
	if (likely(sound && headers->protocol != IPPROTO_NONE) ||
	    start->length == RTE_MIN(start->frame->pkt_len, (uint32_t)HEADERS_MAX))
		return sound;
	frame_start_extend(start, start->frame->pkt_len);
	return parse_within(headers, start, l3);
}

/* In ones' complement, adding the inverse of a field takes it out of a sum again. */
static uint64_t
sum_without(const uint8_t *header, uint32_t size, uint32_t field)
{
	return checksum_words(header, size) + (uint16_t)~checksum_load(header + field);
}

uint16_t
headers_ip_checksum(const struct headers *headers, const uint8_t *bytes)
{
	uint32_t size = headers->l4 - headers->l3;

	return checksum_finish(sum_without(bytes + headers->l3, size, IPV4_FIELD(hdr_checksum)),
			       false);
}

uint16_t
headers_l4_checksum(const struct headers *headers, const uint8_t *bytes,
		    struct chain_cursor payload, uint32_t length)
{
	uint32_t size = headers->payload - headers->l4;
	uint64_t sum = sum_without(bytes + headers->l4, size, headers_checksum_offset(headers)) +
		       headers_pseudo_sum(headers, bytes, size + length) +
		       checksum_chain(payload, length);

	return checksum_finish(sum, headers->protocol == IPPROTO_UDP);
}

void
headers_sctp_checksum(const struct headers *headers, const struct rte_mbuf *m, uint16_t words[2])
{
	uint32_t crc = crc32c_chain((struct chain_cursor){m, headers->l4}, SCTP_FIELD(cksum), ~0u);

	crc = crc32c_chain((struct chain_cursor){m, headers->payload},
			   headers->end - headers->payload, rte_hash_crc_4byte(0, crc));
	words[0] = rte_cpu_to_le_16(~crc);
	words[1] = rte_cpu_to_le_16(~crc >> 16);
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Finding a frame's headers, and the checksums that belong in them. Nothing read is trusted. */

#ifndef SLUICE_OFFLOAD_HEADERS_H
#define SLUICE_OFFLOAD_HEADERS_H

#include "checksum.h"
#include "header_fields.h"
#include "offload.h"

/* How far into a frame its headers may reach. */
#define HEADERS_MAX (OFFLOAD_HEAD_MAX - RTE_VLAN_HLEN)

/* A first mbuf this long holds the usual headers, and anything that can precede the IP header. */
#define HEADERS_USUAL 128

/* The start of a frame in one piece: in its first mbuf if possible, or else in `copy`. */
struct frame_start {
	const struct rte_mbuf *frame;
	const uint8_t *bytes;
	uint32_t length;
	uint8_t copy[HEADERS_MAX];
};

/* Where things are, counted from the start of the frame. */
struct headers {
	uint16_t l3;
	uint16_t l4;
	uint16_t payload;     /* Equal to `l4` if `protocol` is IPPROTO_NONE. */
	uint16_t destination; /* The final one, which a source route moves out of the IP header. */
	uint16_t protocol_at; /* The byte that names `protocol`. */
	uint8_t protocol;     /* TCP, UDP, SCTP, or IPPROTO_NONE for all else. */
	bool ipv6;
	bool fragment; /* `protocol` is then IPPROTO_NONE. */
	bool unsized;  /* The IP length is 0, as some senders leave it in a large frame. */
	uint32_t end;  /* Of the IP packet. Padding may follow. */
};

static inline void
frame_start_extend(struct frame_start *start, uint32_t length)
{
	start->length = RTE_MIN(length, (uint32_t)HEADERS_MAX);
	start->bytes = rte_pktmbuf_read(start->frame, 0, start->length, start->copy);
}

/* Parsing reads further if it has to, which changes `start->bytes`. */
static inline void
frame_start_read(struct frame_start *start, const struct rte_mbuf *m)
{
	start->frame = m;
	frame_start_extend(start, m->data_len >= HEADERS_USUAL ?
					  RTE_MIN((uint32_t)m->data_len, m->pkt_len) :
					  m->pkt_len);
}

/* The offset of the IP header behind Ethernet, VLAN tags and, if asked, MPLS labels; or 0. */
uint32_t headers_find_ip(const struct frame_start *start, bool through_mpls);

/* Parse the IP packet at `l3`, and what it carries. Fail unless it is sound and whole. */
bool headers_parse_at(struct headers *headers, struct frame_start *start, uint32_t l3);

/* The same for the outermost. What lies under MPLS labels cannot be known, so it is not parsed. */
static inline bool
headers_parse(struct headers *headers, struct frame_start *start)
{
	return headers_parse_at(headers, start, headers_find_ip(start, false));
}

/* Whether IPv4 options or IPv6 extension headers lie between `l3` and `l4`. */
static inline bool
headers_have_ip_options(const struct headers *headers)
{
	return headers->l4 > headers->l3 + (headers->ipv6 ? sizeof(struct rte_ipv6_hdr) :
							    sizeof(struct rte_ipv4_hdr));
}

/* Whether the IP header states a length that ends where the frame does. */
static inline bool
headers_fill_frame(const struct headers *headers, const struct rte_mbuf *m)
{
	return !headers->unsized && headers->end == m->pkt_len;
}

static inline bool
headers_are_tcp_or_udp(const struct headers *headers)
{
	return headers->protocol == IPPROTO_TCP || headers->protocol == IPPROTO_UDP;
}

/* Where the TCP or UDP checksum lies, counted from `l4`. */
static inline uint16_t
headers_checksum_offset(const struct headers *headers)
{
	return headers->protocol == IPPROTO_TCP ? TCP_FIELD(cksum) : UDP_FIELD(dgram_cksum);
}

static inline uint16_t
headers_checksum_at(const struct headers *headers)
{
	return headers->l4 + headers_checksum_offset(headers);
}

/* The pseudo-header's sum, for `length` bytes of TCP or UDP. */
static inline uint16_t
headers_pseudo_sum(const struct headers *headers, const uint8_t *bytes, uint32_t length)
{
	const uint8_t *ip = bytes + headers->l3;
	const uint8_t *destination = bytes + headers->destination;
	uint64_t sum = rte_cpu_to_be_32(length + headers->protocol);

	if (headers->ipv6)
		sum += checksum_words(ip + IPV6_FIELD(src_addr), sizeof(struct in6_addr)) +
		       checksum_words(destination, sizeof(struct in6_addr));
	else
		sum += checksum_words(ip + IPV4_FIELD(src_addr), sizeof(struct in_addr)) +
		       checksum_words(destination, sizeof(struct in_addr));
	return checksum_fold(sum);
}

/* What virtio has in an unfinished checksum field: that sum, for the whole packet (5.1.6.2). */
static inline uint16_t
headers_seed(const struct headers *headers, const uint8_t *bytes)
{
	return headers_pseudo_sum(headers, bytes, headers->end - headers->l4);
}

/* The right IPv4 header checksum, whatever the field holds now. */
uint16_t headers_ip_checksum(const struct headers *headers, const uint8_t *bytes);

/* The right TCP or UDP checksum for the headers in `bytes` and this payload, likewise. */
uint16_t headers_l4_checksum(const struct headers *headers, const uint8_t *bytes,
			     struct chain_cursor payload, uint32_t length);

/* The same for the frame's own payload. */
static inline uint16_t
headers_whole_l4_checksum(const struct headers *headers, const struct frame_start *start)
{
	return headers_l4_checksum(headers, start->bytes,
				   (struct chain_cursor){start->frame, headers->payload},
				   headers->end - headers->payload);
}

/* The right SCTP checksum of `m`, likewise, as two words to store in turn. */
void headers_sctp_checksum(const struct headers *headers, const struct rte_mbuf *m,
			   uint16_t words[2]);

/* The length of the IPv4 option at `at`, or 0 if the list, which stops at `end`, is over. */
uint32_t headers_ipv4_option(const uint8_t *bytes, uint32_t at, uint32_t end);

#endif /* SLUICE_OFFLOAD_HEADERS_H */

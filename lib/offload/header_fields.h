/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Fields of IP, TCP, UDP and SCTP headers. They are reached by offset, to allow any alignment. */

#ifndef SLUICE_OFFLOAD_HEADER_FIELDS_H
#define SLUICE_OFFLOAD_HEADER_FIELDS_H

#include <netinet/in.h>
#include <stdbool.h>
#include <string.h>

#include <rte_byteorder.h>
#include <rte_ip.h>
#include <rte_sctp.h>
#include <rte_tcp.h>
#include <rte_udp.h>

#define IPV4_FIELD(name) offsetof(struct rte_ipv4_hdr, name)
#define IPV6_FIELD(name) offsetof(struct rte_ipv6_hdr, name)
#define SCTP_FIELD(name) offsetof(struct rte_sctp_hdr, name)
#define TCP_FIELD(name) offsetof(struct rte_tcp_hdr, name)
#define UDP_FIELD(name) offsetof(struct rte_udp_hdr, name)

#define IPV6_FRAGMENT_HEADER 8
#define FRAGMENT_UNIT 8

/* Four bytes, as they lie in memory. */
static inline uint32_t
load_word(const uint8_t *field)
{
	uint32_t word;

	memcpy(&word, field, sizeof(word));
	return word;
}

static inline uint16_t
load_be16(const uint8_t *field)
{
	rte_be16_t value;

	memcpy(&value, field, sizeof(value));
	return rte_be_to_cpu_16(value);
}

static inline void
store_be16(uint8_t *field, uint16_t value)
{
	const rte_be16_t swapped = rte_cpu_to_be_16(value);

	memcpy(field, &swapped, sizeof(swapped));
}

/* The size that a TCP header claims. */
static inline uint32_t
tcp_header_size(const uint8_t *tcp)
{
	const uint32_t field = tcp[TCP_FIELD(data_off)];

	return field >> 2 & 0x3c; /* The upper half counts words. */
}

/* Whether a datagram has a checksum, and it covers all the `length` bytes that IP carries. */
static inline bool
udp_is_summed_whole(const uint8_t *udp, uint32_t length)
{
	return load_be16(udp + UDP_FIELD(dgram_cksum)) != 0 &&
	       load_be16(udp + UDP_FIELD(dgram_len)) == length;
}

#endif /* SLUICE_OFFLOAD_HEADER_FIELDS_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef GUEST_FRAME_H
#define GUEST_FRAME_H

/* The frames that the benchmark's own guests send: TCP over IPv4, with a known payload. */

#include <linux/virtio_net.h>

#include <rte_ether.h>
#include <rte_ip.h>
#include <rte_tcp.h>

/* The start of each transmit buffer. */
struct headers {
	struct virtio_net_hdr_v1 virtio;
	struct rte_ether_hdr ethernet;
	struct rte_ipv4_hdr ip;
	struct rte_tcp_hdr tcp;
};

_Static_assert(sizeof(struct headers) == 12 + 14 + 20 + 20, "the headers must have no padding");

enum {
	VIRTIO_HEADER = sizeof(struct virtio_net_hdr_v1),
	FRAME_HEADERS = sizeof(struct headers) - VIRTIO_HEADER,
	MIN_FRAME = 60,
	MTU_FRAME = 1514,
	MAX_FRAME = 65535,
};

/* The virtio header is blank, and the TCP checksum covers only the pseudo-header. */
static inline struct headers
frame_headers(uint32_t frame_size)
{
	struct rte_ipv4_hdr ip = {
		.version_ihl = RTE_IPV4_VHL_DEF,
		.total_length = htons(frame_size - RTE_ETHER_HDR_LEN),
		.time_to_live = 64,
		.next_proto_id = IPPROTO_TCP,
		/* 198.18.0.0/15 is set aside for benchmarks. */
		.src_addr = htonl(RTE_IPV4(198, 18, 0, 1)),
		.dst_addr = htonl(RTE_IPV4(198, 18, 0, 2)),
	};

	ip.hdr_checksum = rte_ipv4_cksum(&ip);
	return (struct headers){
		.ethernet.dst_addr = {{2, 0, 0, 0, 0, 1}},
		.ethernet.src_addr = {{2, 0, 0, 0, 0, 2}},
		.ethernet.ether_type = htons(RTE_ETHER_TYPE_IPV4),
		.ip = ip,
		.tcp.data_off = sizeof(struct rte_tcp_hdr) / 4 << 4,
		.tcp.tcp_flags = RTE_TCP_ACK_FLAG,
		.tcp.cksum = rte_ipv4_phdr_cksum(&ip, 0),
	};
}

static inline uint8_t
payload_byte(uint32_t offset)
{
	return offset % 251;
}

static inline void
write_payload(uint8_t *payload, uint32_t frame_size)
{
	for (uint32_t at = 0; at < frame_size - FRAME_HEADERS; at++)
		payload[at] = payload_byte(at);
}

#endif /* GUEST_FRAME_H */

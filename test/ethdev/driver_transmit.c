/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Each Tx offload that the port advertises, toward a guest that negotiated none. */

#include <string.h>

#include <rte_hash_crc.h>
#include <rte_ip.h>
#include <rte_sctp.h>
#include <rte_tcp.h>
#include <rte_udp.h>

#include "driver.h"

#define SEGMENT 400
#define L4_OFFSET (sizeof(struct rte_ether_hdr) + sizeof(struct rte_ipv4_hdr))

static struct rte_ipv4_hdr *
ip_of(const struct rte_mbuf *m)
{
	return rte_pktmbuf_mtod_offset(m, struct rte_ipv4_hdr *, RTE_ETHER_HDR_LEN);
}

static struct link
offloading_link(void)
{
	struct link link = {.host = host_add("")};
	struct rte_eth_dev_info info;

	assert_ok(rte_eth_dev_info_get(link.host, &info));
	port_start(link.host, 1, &(struct rte_eth_conf){.txmode.offloads = info.tx_offload_capa});
	link.guest = guest_connect(link.host, 1, "");
	return link;
}

/* Send a packet with no checksums yet. Return a copy of its L4 bytes. */
static const uint8_t *
send_packet(struct link link, uint8_t protocol, uint8_t l4_len, uint16_t payload, uint64_t requests)
{
	static uint8_t copy[RTE_MBUF_DEFAULT_DATAROOM];
	const uint16_t size = l4_len + payload;
	struct rte_mbuf *m = frame_make(L4_OFFSET + size, 1);
	void *l4 = ip_of(m) + 1;

	rte_pktmbuf_mtod(m, struct rte_ether_hdr *)->ether_type = RTE_BE16(RTE_ETHER_TYPE_IPV4);
	*ip_of(m) = (struct rte_ipv4_hdr){
		.version_ihl = RTE_IPV4_VHL_DEF,
		.total_length = rte_cpu_to_be_16(sizeof(struct rte_ipv4_hdr) + size),
		.next_proto_id = protocol,
		.src_addr = RTE_BE32(RTE_IPV4(10, 0, 0, 1)),
		.dst_addr = RTE_BE32(RTE_IPV4(10, 0, 0, 2)),
	};
	memset(l4, 0, l4_len);
	if (protocol == IPPROTO_TCP)
		((struct rte_tcp_hdr *)l4)->data_off = l4_len / 4 << 4;
	if (protocol == IPPROTO_UDP)
		((struct rte_udp_hdr *)l4)->dgram_len = rte_cpu_to_be_16(size);
	memcpy(copy, l4, size);

	m->ol_flags = RTE_MBUF_F_TX_IPV4 | RTE_MBUF_F_TX_IP_CKSUM | requests;
	m->tx_offload = rte_mbuf_tx_offload(RTE_ETHER_HDR_LEN, sizeof(struct rte_ipv4_hdr), l4_len,
					    SEGMENT, 0, 0, 0);
	transmit(link.host, 0, m);
	return copy;
}

/* Receive a packet whose last `size` bytes are these. */
static struct rte_mbuf *
receive_packet(struct link link, uint16_t headers, const uint8_t *bytes, uint16_t size)
{
	struct rte_mbuf *m = receive(link.guest, 0);

	assert_int_equal(m->pkt_len, L4_OFFSET + headers + size);
	assert_int_equal(rte_raw_cksum(ip_of(m), sizeof(struct rte_ipv4_hdr)), UINT16_MAX);
	assert_memory_equal((const char *)(ip_of(m) + 1) + headers, bytes, size);
	return m;
}

static void
check_l4_checksum(struct rte_mbuf *m)
{
	assert_ok(rte_ipv4_udptcp_cksum_verify(ip_of(m), ip_of(m) + 1));
	rte_pktmbuf_free(m);
}

static void
checksums_are_computed(void **state __rte_unused)
{
	const struct link link = offloading_link();
	const uint8_t tcp = sizeof(struct rte_tcp_hdr), udp = sizeof(struct rte_udp_hdr);
	const uint8_t sctp = sizeof(struct rte_sctp_hdr);
	const uint8_t *sent;
	struct rte_mbuf *m;

	sent = send_packet(link, IPPROTO_TCP, tcp, 101, RTE_MBUF_F_TX_TCP_CKSUM);
	check_l4_checksum(receive_packet(link, tcp, sent + tcp, 101));
	sent = send_packet(link, IPPROTO_UDP, udp, 101, RTE_MBUF_F_TX_UDP_CKSUM);
	check_l4_checksum(receive_packet(link, udp, sent + udp, 101));

	sent = send_packet(link, IPPROTO_SCTP, sctp, 100, RTE_MBUF_F_TX_SCTP_CKSUM);
	m = receive_packet(link, sctp, sent + sctp, 100);
	assert_int_equal(rte_le_to_cpu_32(((struct rte_sctp_hdr *)(ip_of(m) + 1))->cksum),
			 (uint32_t)~rte_hash_crc(sent, sctp + 100, UINT32_MAX));
	rte_pktmbuf_free(m);
}

static void
large_frames_are_cut(void **state __rte_unused)
{
	const struct link link = offloading_link();
	const uint8_t tcp = sizeof(struct rte_tcp_hdr), udp = sizeof(struct rte_udp_hdr);
	const uint8_t *sent;

	sent = send_packet(link, IPPROTO_TCP, tcp, 3 * SEGMENT, RTE_MBUF_F_TX_TCP_SEG);
	for (int i = 0; i < 3; i++)
		check_l4_checksum(receive_packet(link, tcp, sent + tcp + i * SEGMENT, SEGMENT));

	sent = send_packet(link, IPPROTO_UDP, udp, 2 * SEGMENT - udp, RTE_MBUF_F_TX_UDP_SEG);
	rte_pktmbuf_free(receive_packet(link, udp, sent + udp, SEGMENT - udp));
	rte_pktmbuf_free(receive_packet(link, 0, sent + SEGMENT, SEGMENT));
}

static void
impossible_request_is_taken_and_counted(void **state __rte_unused)
{
	const struct link link = offloading_link();
	struct rte_mbuf *m = frame_make(64, 0);

	m->ol_flags = RTE_MBUF_F_TX_IPV4 | RTE_MBUF_F_TX_TCP_CKSUM;
	transmit(link.host, 0, m);
	link_check(link, 0);
	assert_int_equal(xstat(link.host, "tx_bad_offload_dropped"), 1);
	assert_int_equal(xstat(link.host, "tx_errors"), 1);
	assert_int_equal(xstat(link.host, "tx_good_packets"), 1);
}

int
run_transmit_tests(void)
{
	static const struct CMUnitTest transmitting[] = {
		RIG_TEST(checksums_are_computed),
		RIG_TEST(large_frames_are_cut),
		RIG_TEST(impossible_request_is_taken_and_counted),
	};

	return cmocka_run_group_tests(transmitting, NULL, NULL);
}

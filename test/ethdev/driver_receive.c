/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* What Rx does to frames: MTU, buffers, address filter, VLAN tags and the RSS hash. */

#include <arpa/inet.h>
#include <string.h>

#include "driver.h"

#define MTU_FRAME(mtu) ((mtu) + RTE_ETHER_HDR_LEN + RTE_ETHER_CRC_LEN)

/* A frame of this length is lost, and the next one is not. */
static void
expect_oversize(struct link link, uint32_t length)
{
	const uint64_t before = xstat(link.host, "rx_oversize_dropped");

	transmit(link.guest, 0, frame_make(length, 0));
	pass_frame(link.guest, 0, link.host, 0, 64);
	assert_int_equal(xstat(link.host, "rx_oversize_dropped"), before + 1);
}

static void
long_frames_are_chained_until_an_mtu_is_set(void **state __rte_unused)
{
	const struct link link = link_make("", NULL, "");
	struct rte_mbuf *m;
	uint16_t mtu;

	transmit(link.guest, 0, frame_make(9000, 1));
	m = receive(link.host, 0);
	assert_int_equal(m->nb_segs, 5);
	frame_check(m, 9000, 1);

	assert_ok(rte_eth_dev_set_mtu(link.host, RTE_ETHER_MTU));
	pass_frame(link.guest, 0, link.host, 0, MTU_FRAME(RTE_ETHER_MTU));
	expect_oversize(link, MTU_FRAME(RTE_ETHER_MTU) + 1);
	expect_oversize(link, 9000);

	assert_ok(rte_eth_dev_set_mtu(link.host, 9000));
	assert_ok(rte_eth_dev_get_mtu(link.host, &mtu));
	assert_int_equal(mtu, 9000);
	pass_frame(link.guest, 0, link.host, 0, MTU_FRAME(9000));
	expect_oversize(link, MTU_FRAME(9000) + 1);
	assert_int_equal(xstat(link.host, "rx_errors"), 3);
}

static void
configure_sets_an_mtu_too(void **state __rte_unused)
{
	const struct rte_eth_conf conf = {.rxmode.mtu = 1000};
	const struct link link = link_make("", &conf, "");

	pass_frame(link.guest, 0, link.host, 0, MTU_FRAME(1000));
	expect_oversize(link, MTU_FRAME(1000) + 1);
}

static void
linear_buffer_never_chains(void **state __rte_unused)
{
	const struct link link = link_make("linear-buffer=1", NULL, "");
	struct rte_eth_dev_info info;

	assert_ok(rte_eth_dev_info_get(link.host, &info));
	assert_false(info.rx_offload_capa &
		     (RTE_ETH_RX_OFFLOAD_SCATTER | RTE_ETH_RX_OFFLOAD_TCP_LRO));
	pass_frame(link.guest, 0, link.host, 0, RTE_MBUF_DEFAULT_DATAROOM);
	expect_oversize(link, RTE_MBUF_DEFAULT_DATAROOM + 1);
}

static bool
is_received(struct link link, const struct rte_ether_addr *to)
{
	const uint64_t filtered = xstat(link.host, "rx_filtered_dropped");
	struct rte_mbuf *m = frame_make(64, 0);

	*rte_pktmbuf_mtod(m, struct rte_ether_addr *) = *to;
	transmit(link.guest, 0, m);
	m = NULL;
	WAIT_UNTIL(rte_eth_rx_burst(link.host, 0, &m, 1) == 1 ||
		   xstat(link.host, "rx_filtered_dropped") == filtered + 1);
	if (m == NULL || xstat(link.host, "rx_filtered_dropped") != filtered)
		return false;
	assert_memory_equal(rte_pktmbuf_mtod(m, void *), to, sizeof(*to));
	rte_pktmbuf_free(m);
	return true;
}

static void
addresses_are_filtered_on_request(void **state __rte_unused)
{
	static const struct rte_ether_addr broadcast = {{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}};
	static const struct rte_ether_addr multicast = {{1, 0, 0x5e, 0, 0, 1}};
	struct rte_ether_addr other = {{2, 0, 0, 0, 0, 9}};
	const struct link link = link_make("", NULL, "");
	struct rte_ether_addr own;

	assert_ok(rte_eth_macaddr_get(link.host, &own));
	assert_memory_equal(&own, "VHOST", sizeof(own));
	assert_true(is_received(link, &other) && is_received(link, &multicast));

	assert_ok(rte_eth_promiscuous_disable(link.host));
	assert_true(is_received(link, &own) && is_received(link, &multicast));
	assert_false(is_received(link, &other));

	assert_ok(rte_eth_allmulticast_disable(link.host));
	assert_ok(rte_eth_dev_default_mac_addr_set(link.host, &other));
	assert_ok(rte_eth_dev_stop(link.host));
	assert_ok(rte_eth_dev_start(link.host));
	assert_true(is_received(link, &other) && is_received(link, &broadcast));
	assert_false(is_received(link, &own) || is_received(link, &multicast));

	assert_ok(rte_eth_allmulticast_enable(link.host));
	assert_true(is_received(link, &multicast));
	assert_ok(rte_eth_promiscuous_enable(link.host));
	assert_true(is_received(link, &own));
}

static void
vlan_tags_are_inserted_and_stripped(void **state __rte_unused)
{
	const struct rte_eth_conf conf = {.txmode.offloads = RTE_ETH_TX_OFFLOAD_VLAN_INSERT};
	const struct link link = link_make("", &conf, "");
	struct rte_mbuf *m = frame_make(100, 1);

	m->ol_flags = RTE_MBUF_F_TX_VLAN;
	m->vlan_tci = 0x2345;
	transmit(link.host, 0, m);
	transmit(link.guest, 0, receive(link.guest, 0));
	m = receive(link.host, 0);
	assert_int_equal(m->pkt_len, 104);
	assert_memory_equal(rte_pktmbuf_mtod_offset(m, void *, 12), "\x81\x00\x23\x45\x88\xb5", 6);

	assert_ok(rte_eth_dev_set_vlan_offload(link.host, RTE_ETH_VLAN_STRIP_OFFLOAD));
	transmit(link.guest, 0, m);
	m = receive(link.host, 0);
	assert_true(m->ol_flags & RTE_MBUF_F_RX_VLAN_STRIPPED);
	assert_int_equal(m->vlan_tci, 0x2345);
	frame_check(m, 100, 1);
}

/* From the verification suite of Microsoft's RSS specification. */
static const struct flow {
	int family;
	const char *source, *destination;
	uint16_t source_port, destination_port;
	uint32_t address_hash, port_hash;
} flows[] = {
	{AF_INET, "66.9.149.187", "161.142.100.80", 2794, 1766, 0x323e8fc2, 0x51ccc178},
	{AF_INET6, "3ffe:2501:200:1fff::7", "3ffe:2501:200:3::1", 2794, 1766, 0x2cc18cd5,
	 0x40207d3d},
};

static struct rte_mbuf *
flow_frame(const struct flow *flow, uint8_t protocol)
{
	const bool v4 = flow->family == AF_INET;
	const rte_be16_t type = htons(v4 ? RTE_ETHER_TYPE_IPV4 : RTE_ETHER_TYPE_IPV6);
	const rte_be16_t ports[] = {htons(flow->source_port), htons(flow->destination_port)};
	uint8_t bytes[100] = {0};
	uint8_t *ip = bytes + RTE_ETHER_HDR_LEN;

	memcpy(ip - sizeof(type), &type, sizeof(type));
	ip[0] = v4 ? 0x45 : 0x60;
	ip[v4 ? 9 : 6] = protocol;
	assert_int_equal(inet_pton(flow->family, flow->source, ip + (v4 ? 12 : 8)), 1);
	assert_int_equal(inet_pton(flow->family, flow->destination, ip + (v4 ? 16 : 24)), 1);
	memcpy(ip + (v4 ? 20 : 40), ports, sizeof(ports));
	return frame_from(bytes, sizeof(bytes));
}

/* Return the hash that the frame is received with, or -1. */
static int64_t
hash_of(struct link link, struct rte_mbuf *m)
{
	int64_t hash;

	transmit(link.guest, 0, m);
	m = receive(link.host, 0);
	hash = (m->ol_flags & RTE_MBUF_F_RX_RSS_HASH) ? (int64_t)m->hash.rss : -1;
	rte_pktmbuf_free(m);
	return hash;
}

static void
rss_hash_is_toeplitz(void **state __rte_unused)
{
	const struct rte_eth_conf conf = {
		.rxmode = {.mq_mode = RTE_ETH_MQ_RX_RSS, .offloads = RTE_ETH_RX_OFFLOAD_RSS_HASH},
		.rx_adv_conf.rss_conf.rss_hf = RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_IPV6 |
					       RTE_ETH_RSS_NONFRAG_IPV4_TCP |
					       RTE_ETH_RSS_NONFRAG_IPV6_TCP,
	};
	const struct link link = link_make("", &conf, "");

	for (const struct flow *flow = flows; flow < flows + RTE_DIM(flows); flow++) {
		struct rte_mbuf *cut = flow_frame(flow, IPPROTO_TCP);

		assert_int_equal(hash_of(link, flow_frame(flow, IPPROTO_TCP)), flow->port_hash);
		assert_int_equal(hash_of(link, flow_frame(flow, IPPROTO_UDP)), flow->address_hash);
		assert_ok(rte_pktmbuf_trim(cut, 70));
		assert_int_equal(hash_of(link, cut), -1);
	}
	assert_int_equal(hash_of(link, frame_make(64, 0)), -1);
}

static void
rss_key_and_types_can_change(void **state __rte_unused)
{
	struct rte_eth_conf conf = {
		.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS,
		.rx_adv_conf.rss_conf.rss_hf = RTE_ETH_RSS_IPV4,
	};
	const struct link link = link_make("", &conf, "");
	/* With only its 32nd bit set, a key yields the first word of the input, mirrored. */
	uint8_t key[40] = {[3] = 1};
	struct rte_eth_rss_conf rss = {key, sizeof(key) - 1, RTE_ETH_RSS_NONFRAG_IPV4_UDP};

	/* OVS and testpmd choose types without wanting the hash, and must not pay for it. */
	assert_int_equal(hash_of(link, flow_frame(flows, IPPROTO_UDP)), -1);
	assert_ok(rte_eth_dev_stop(link.host));
	conf.rxmode.offloads = RTE_ETH_RX_OFFLOAD_RSS_HASH;
	port_start(link.host, 1, &conf);

	assert_int_equal(rte_eth_dev_rss_hash_update(link.host, &rss), -EINVAL);
	rss.rss_key_len = sizeof(key);
	assert_ok(rte_eth_dev_rss_hash_update(link.host, &rss));
	assert_int_equal(hash_of(link, flow_frame(flows, IPPROTO_UDP)), 0xdda99042);
	assert_int_equal(hash_of(link, flow_frame(flows, IPPROTO_TCP)), -1);

	key[3] = 0;
	rss.rss_hf = 0;
	assert_ok(rte_eth_dev_rss_hash_conf_get(link.host, &rss));
	assert_int_equal(key[3], 1);
	assert_int_equal(rss.rss_hf, RTE_ETH_RSS_NONFRAG_IPV4_UDP);
}

int
run_receive_tests(void)
{
	static const struct CMUnitTest receiving[] = {
		RIG_TEST(long_frames_are_chained_until_an_mtu_is_set),
		RIG_TEST(configure_sets_an_mtu_too),
		RIG_TEST(linear_buffer_never_chains),
		RIG_TEST(addresses_are_filtered_on_request),
		RIG_TEST(vlan_tags_are_inserted_and_stripped),
		RIG_TEST(rss_hash_is_toeplitz),
		RIG_TEST(rss_key_and_types_can_change),
	};

	return cmocka_run_group_tests(receiving, NULL, NULL);
}

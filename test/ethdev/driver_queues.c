/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Operations on one queue, and who frees what Tx takes. */

#include <string.h>

#include "driver.h"

static void
deferred_and_stopped_queues_move_nothing(void **state __rte_unused)
{
	const struct rte_eth_rxconf rx_conf = {.rx_deferred_start = 1};
	const struct rte_eth_txconf tx_conf = {.tx_deferred_start = 1};
	struct link link = {.host = host_add("queues=2")};
	struct rte_mbuf *m;

	port_configure(link.host, 2, NULL);
	assert_ok(rte_eth_rx_queue_setup(link.host, 1, 0, 0, &rx_conf, pool));
	assert_ok(rte_eth_tx_queue_setup(link.host, 1, 0, 0, &tx_conf));
	assert_ok(rte_eth_dev_start(link.host));
	link.guest = guest_connect(link.host, 2, "");

	for (uint8_t round = 0; round < 2; round++) {
		transmit(link.guest, 1, frame_make(64, round));
		link_check(link, 0);
		assert_int_equal(rte_eth_rx_burst(link.host, 1, &m, 1), 0);
		assert_ok(rte_eth_dev_rx_queue_start(link.host, 1));
		m = receive(link.host, 1);
		assert_int_equal(m->port, link.host);

		assert_int_equal(rte_eth_tx_burst(link.host, 1, &m, 1), 0);
		assert_ok(rte_eth_dev_tx_queue_start(link.host, 1));
		transmit(link.host, 1, m);
		frame_check(receive(link.guest, 1), 64, round);
		assert_ok(rte_eth_dev_rx_queue_stop(link.host, 1));
		assert_ok(rte_eth_dev_tx_queue_stop(link.host, 1));
	}
}

static void
queue_info_tells_the_setup(void **state __rte_unused)
{
	const struct rte_eth_conf conf = {
		.rxmode.offloads = RTE_ETH_RX_OFFLOAD_VLAN_STRIP,
		.txmode.offloads = RTE_ETH_TX_OFFLOAD_TCP_TSO,
	};
	const uint16_t host = host_add("");
	struct rte_eth_rxq_info rx;
	struct rte_eth_txq_info tx;

	port_start(host, 1, &conf);
	assert_ok(rte_eth_dev_tx_queue_stop(host, 0));
	assert_ok(rte_eth_rx_queue_info_get(host, 0, &rx));
	assert_ok(rte_eth_tx_queue_info_get(host, 0, &tx));
	assert_ptr_equal(rx.mp, pool);
	assert_int_equal(rx.nb_desc, GUEST_RING_SIZE);
	assert_int_equal(rx.rx_buf_size, RTE_MBUF_DEFAULT_DATAROOM);
	assert_int_equal(rx.conf.offloads, conf.rxmode.offloads);
	assert_int_equal(rx.queue_state, RTE_ETH_QUEUE_STATE_STARTED);
	assert_int_equal(tx.nb_desc, GUEST_RING_SIZE);
	assert_int_equal(tx.conf.offloads, conf.txmode.offloads);
	assert_int_equal(tx.queue_state, RTE_ETH_QUEUE_STATE_STOPPED);
}

static void
check_occupancy(const char *guest_devargs, const char *layout)
{
	const struct link link = link_make("", NULL, guest_devargs);
	struct rte_eth_burst_mode mode;

	assert_int_equal(rte_eth_rx_queue_count(link.host, 0), 0);
	for (uint8_t i = 0; i < 5; i++)
		transmit(link.guest, 0, frame_make(64, i));
	for (uint8_t i = 0; i < 5; i++) {
		assert_int_equal(rte_eth_rx_queue_count(link.host, 0), 5 - i);
		assert_int_equal(rte_eth_rx_descriptor_status(link.host, 0, 4 - i),
				 RTE_ETH_RX_DESC_DONE);
		assert_int_equal(rte_eth_rx_descriptor_status(link.host, 0, 5 - i),
				 RTE_ETH_RX_DESC_AVAIL);
		frame_check(receive(link.host, 0), 64, i);
	}
	assert_int_equal(rte_eth_rx_descriptor_status(link.host, 0, UINT16_MAX), -EINVAL);

	assert_int_equal(rte_eth_tx_descriptor_status(link.host, 0, GUEST_RING_SIZE - 1),
			 RTE_ETH_TX_DESC_DONE);
	transmit(link.host, 0, frame_make(64, 0));
	assert_int_equal(rte_eth_tx_descriptor_status(link.host, 0, GUEST_RING_SIZE - 1),
			 RTE_ETH_TX_DESC_FULL);
	assert_int_equal(rte_eth_tx_done_cleanup(link.host, 0, 0), 0);

	assert_ok(rte_eth_rx_burst_mode_get(link.host, 0, &mode));
	assert_non_null(strstr(mode.info, layout));
	assert_ok(rte_eth_tx_burst_mode_get(link.host, 0, &mode));
	assert_non_null(strstr(mode.info, layout));
	port_remove(link.guest);
	WAIT_UNTIL(rte_eth_rx_burst_mode_get(link.host, 0, &mode) == 0 &&
		   strcmp(mode.info, "idle") == 0);
}

static void
occupancy_of_split_rings(void **state __rte_unused)
{
	check_occupancy("packed_vq=0", "fast split");
}

static void
occupancy_of_packed_rings(void **state __rte_unused)
{
	check_occupancy("packed_vq=1", "fast packed");
}

static void
tx_leaves_shared_mbufs_to_their_owners(void **state __rte_unused)
{
	const struct link link = link_make("", NULL, "");
	struct rte_mbuf *m = frame_make(100, 1);

	rte_mbuf_refcnt_update(m, 1);
	transmit(link.host, 0, m);
	transmit(link.host, 0, rte_pktmbuf_clone(m, pool));
	assert_int_equal(rte_mbuf_refcnt_read(m), 1);
	frame_check(m, 100, 1);
	frame_check(receive(link.guest, 0), 100, 1);
	frame_check(receive(link.guest, 0), 100, 1);
}

static void
full_ring_hands_frames_back(void **state __rte_unused)
{
	const struct rte_eth_conf conf = {.txmode.offloads = RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE};
	const struct link link = link_make("", &conf, "");
	struct rte_mbuf *frames[GUEST_RING_SIZE + 3];
	uint16_t sent = 0;

	for (size_t i = 0; i < RTE_DIM(frames); i++)
		frames[i] = frame_make(64, i);
	WAIT_UNTIL((sent += rte_eth_tx_burst(link.host, 0, frames + sent,
					     RTE_DIM(frames) - sent)) == GUEST_RING_SIZE);
	assert_true(xstat(link.host, "tx_ring_full_packets") >= 3);
	assert_int_equal(xstat(link.host, "tx_errors"), 0);
	for (size_t i = 0; i < RTE_DIM(frames); i++)
		frame_check(i < sent ? receive(link.guest, 0) : frames[i], 64, i);
}

/* testpmd turns fast free on whatever the devargs are. */
static void
fast_free_copes_with_chains_and_external_buffers(void **state __rte_unused)
{
	const struct rte_eth_conf conf = {.txmode.offloads = RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE};
	const struct link link = link_make("ext-buffer=1", &conf, "");
	void *buffer = NULL;

	pass_frame(link.host, 0, link.guest, 0, 5000);
	for (uint32_t i = 1; i <= 2; i++) {
		transmit(link.guest, 0, frame_make(5000, i));

		struct rte_mbuf *m = receive(link.host, 0);

		/* An external buffer that has been freed is the next to be used. */
		assert_true(RTE_MBUF_HAS_EXTBUF(m) && (i == 1 || m->buf_addr == buffer));
		buffer = m->buf_addr;
		transmit(link.host, 0, m);
		frame_check(receive(link.guest, 0), 5000, i);
	}
}

int
run_queue_tests(void)
{
	static const struct CMUnitTest queues[] = {
		RIG_TEST(deferred_and_stopped_queues_move_nothing),
		RIG_TEST(queue_info_tells_the_setup),
		RIG_TEST(occupancy_of_split_rings),
		RIG_TEST(occupancy_of_packed_rings),
		RIG_TEST(tx_leaves_shared_mbufs_to_their_owners),
		RIG_TEST(full_ring_hands_frames_back),
		RIG_TEST(fast_free_copes_with_chains_and_external_buffers),
	};

	return cmocka_run_group_tests(queues, NULL, NULL);
}

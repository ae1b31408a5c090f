/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Basic and extended statistics. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "driver.h"

static struct rte_eth_stats
stats_of(uint16_t port)
{
	struct rte_eth_stats stats;

	assert_ok(rte_eth_stats_get(port, &stats));
	return stats;
}

static void
xstats_work_without_a_guest(void **state __rte_unused)
{
	const uint16_t host = host_add("queues=20");
	struct rte_eth_xstat_name *names;
	struct rte_eth_xstat *values;
	int count;

	assert_int_equal(xstat(host, "connections"), 0);
	port_start(host, 20, NULL);
	count = rte_eth_xstats_get(host, NULL, 0);
	names = calloc(count, sizeof(*names));
	values = calloc(count, sizeof(*values));
	assert_int_equal(rte_eth_xstats_get(host, values, count - 1), count);
	assert_int_equal(rte_eth_xstats_get(host, values, count), count);
	assert_int_equal(rte_eth_xstats_get_names(host, names, count), count);
	for (int i = 0; i < count; i++) {
		assert_int_equal(values[i].id, i);
		assert_int_equal(values[i].value, 0);
		for (int j = 0; j < i; j++)
			assert_string_not_equal(names[i].name, names[j].name);
	}
	assert_int_equal(xstat(host, "tx_q19_good_packets"), 0);
	free(names);
	free(values);
}

static void
sizes_fall_in_their_classes(void **state __rte_unused)
{
	static const struct {
		uint32_t shortest, longest;
		const char *of_queue, *of_port;
	} classes[] = {
		{14, 63, "undersize", "size_64"},
		{64, 64, "size_64", "size_64"},
		{65, 127, "size_65_127", "size_65_to_127"},
		{128, 255, "size_128_255", "size_128_to_255"},
		{256, 511, "size_256_511", "size_256_to_511"},
		{512, 1023, "size_512_1023", "size_512_to_1023"},
		{1024, 1518, "size_1024_1518", "size_1024_to_1522"},
		{1519, 9000, "size_1519_max", "size_1523_to_max"},
	};
	const struct link link = link_make("", NULL, "");
	char name[RTE_ETH_XSTATS_NAME_SIZE];

	for (size_t i = 0; i < 2 * RTE_DIM(classes); i++) {
		const bool rx = i % 2;
		const uint16_t from = rx ? link.guest : link.host, to = rx ? link.host : link.guest;

		assert_ok(rte_eth_xstats_reset(link.host));
		pass_frame(from, 0, to, 0, classes[i / 2].shortest);
		pass_frame(from, 0, to, 0, classes[i / 2].longest);
		snprintf(name, sizeof(name), "%cx_q0_%s_packets", "tr"[rx],
			 classes[i / 2].of_queue);
		assert_int_equal(xstat(link.host, name), 2);
		snprintf(name, sizeof(name), "%cx_%s_packets", "tr"[rx], classes[i / 2].of_port);
		assert_int_equal(xstat(link.host, name), 2);
	}
}

static void
totals_survive_guests_and_reconfiguration(void **state __rte_unused)
{
	struct link link = {.host = host_add("queues=18")};

	port_start(link.host, 18, NULL);
	link.guest = guest_connect(link.host, 2, "");
	link_check(link, 0);
	link_check(link, 1);
	pass_frame(link.host, 17, link.guest, 1, 300);
	assert_int_equal(xstat(link.host, "rx_q1_bytes"), 100);
	assert_int_equal(xstat(link.host, "tx_q1_packets"), 1);
	assert_int_equal(xstat(link.host, "tx_q17_good_bytes"), 300);

	port_remove(link.guest);
	assert_ok(rte_eth_dev_stop(link.host));
	port_start(link.host, 1, NULL);
	assert_int_equal(stats_of(link.host).ipackets, 2);
	assert_int_equal(stats_of(link.host).ibytes, 200);
	assert_int_equal(stats_of(link.host).opackets, 3);
	assert_int_equal(stats_of(link.host).obytes, 700);

	assert_ok(rte_eth_stats_reset(link.host));
	assert_int_equal(stats_of(link.host).opackets, 0);
	assert_int_equal(xstat(link.host, "rx_q0_good_packets"), 0);
	assert_int_equal(xstat(link.host, "connections"), 0);
}

static void
empty_pool_is_counted_and_outlived(void **state __rte_unused)
{
	const struct link link = link_make("", NULL, "");
	struct rte_mbuf *hoard = NULL, *m;

	transmit(link.guest, 0, frame_make(64, 1));
	while ((m = rte_pktmbuf_alloc(pool)) != NULL) {
		m->next = hoard;
		hoard = m;
	}
	WAIT_UNTIL(rte_eth_rx_burst(link.host, 0, &m, 1) == 0 && stats_of(link.host).rx_nombuf > 0);
	for (; hoard != NULL; hoard = m) {
		m = hoard->next;
		hoard->next = NULL;
		rte_pktmbuf_free(hoard);
	}
	frame_check(receive(link.host, 0), 64, 1);
}

int
run_stats_tests(void)
{
	static const struct CMUnitTest statistics[] = {
		RIG_TEST(xstats_work_without_a_guest),
		RIG_TEST(sizes_fall_in_their_classes),
		RIG_TEST(totals_survive_guests_and_reconfiguration),
		RIG_TEST(empty_pool_is_counted_and_outlived),
	};

	return cmocka_run_group_tests(statistics, NULL, NULL);
}

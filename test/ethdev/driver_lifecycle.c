/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Probe, configure, start, stop, close and remove. */

#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <rte_dev.h>
#include <rte_pmd_sluice.h>

#include "driver.h"

static bool
socket_exists(void)
{
	return access(socket_path, F_OK) == 0;
}

static void
answers_to_three_names(void **state __rte_unused)
{
	static const char *const names[] = {"net_sluice0", "eth_vhost0", "net_vhost0"};

	for (size_t i = 0; i < RTE_DIM(names); i++) {
		const uint16_t port = port_add(names[i], "iface", "queues=3");
		struct rte_eth_dev_info info;

		assert_ok(rte_eth_dev_info_get(port, &info));
		assert_string_equal(info.driver_name, "net_sluice");
		assert_int_equal(info.max_rx_queues, 3);
		assert_int_equal(info.max_tx_queues, 3);
		assert_non_null(rte_pmd_sluice_port(port));
		port_remove(port);
		assert_null(rte_pmd_sluice_port(port));
	}
	assert_null(rte_pmd_sluice_port(NO_PORT));
}

static void
socket_lasts_from_configure_to_close(void **state __rte_unused)
{
	const uint16_t host = host_add("");

	assert_false(socket_exists());
	port_start(host, 1, NULL);
	assert_true(socket_exists());
	assert_ok(rte_eth_dev_stop(host));
	assert_true(socket_exists());
	assert_ok(rte_eth_dev_close(host));
	assert_false(socket_exists());
	assert_ok(rte_eal_hotplug_remove("vdev", "eth_vhost0"));
}

static void
configure_fails_until_the_path_is_free(void **state __rte_unused)
{
	const struct rte_eth_conf conf = {0};
	const uint16_t host = host_add("");
	FILE *file = fopen(socket_path, "w");

	assert_non_null(file);
	assert_ok(fclose(file));
	assert_true(rte_eth_dev_configure(host, 1, 1, &conf) < 0);
	assert_ok(unlink(socket_path));
	port_start(host, 1, NULL);
	link_check((struct link){host, guest_connect(host, 1, "")}, 0);
}

static void
tx_without_a_guest_takes_nothing(void **state __rte_unused)
{
	const uint16_t host = host_add("");
	struct rte_mbuf *m = frame_make(64, 1);
	struct rte_mbuf *none;

	port_start(host, 1, NULL);
	assert_int_equal(rte_eth_rx_burst(host, 0, &none, 1), 0);
	assert_int_equal(rte_eth_tx_burst(host, 0, &m, 1), 0);
	assert_int_equal(xstat(host, "tx_no_ring_packets"), 1);
	frame_check(m, 64, 1);
}

static void
guest_may_come_before_start(void **state __rte_unused)
{
	const uint16_t host = host_add("");
	uint16_t guest;

	port_configure(host, 1, NULL);
	port_configure(host, 1, NULL);
	guest = guest_connect(host, 1, "");
	transmit(guest, 0, frame_make(64, 1));
	assert_ok(rte_eth_dev_start(host));
	frame_check(receive(host, 0), 64, 1);
}

static void
stop_keeps_the_guest_and_its_frames(void **state __rte_unused)
{
	const struct link link = link_make("", NULL, "");

	for (uint8_t round = 0; round < 3; round++) {
		assert_ok(rte_eth_dev_stop(link.host));
		assert_true(link_is_up(link.host));
		transmit(link.guest, 0, frame_make(300, round));
		assert_ok(rte_eth_dev_start(link.host));
		frame_check(receive(link.host, 0), 300, round);
		link_check(link, 0);
	}
	assert_int_equal(xstat(link.host, "connections"), 1);
}

static void
any_queue_count_serves_a_connected_guest(void **state __rte_unused)
{
	static const uint16_t counts[] = {3, 1, 4, 2};
	const uint16_t guest_queues = 3;
	const uint16_t host = host_add("queues=4");
	uint16_t guest;

	port_configure(host, 1, NULL);
	guest = guest_connect(host, guest_queues, "");
	for (size_t i = 0; i < RTE_DIM(counts); i++) {
		port_start(host, counts[i], NULL);
		for (uint16_t q = 0; q < guest_queues; q++)
			pass_frame(guest, q, host, q % counts[i], 100);
		for (uint16_t q = 0; q < counts[i]; q++)
			pass_frame(host, q, guest, q % guest_queues, 100);
		assert_ok(rte_eth_dev_stop(host));
	}
	assert_int_equal(xstat(host, "connections"), 1);
}

static void
port_can_go_while_a_guest_sends(void **state __rte_unused)
{
	for (int closed_first = 0; closed_first < 2; closed_first++) {
		const struct link link = link_make("", NULL, "");

		link_check(link, 0);
		transmit(link.guest, 0, frame_make(64, 0));
		if (closed_first) {
			assert_ok(rte_eth_dev_stop(link.host));
			assert_ok(rte_eth_dev_close(link.host));
		}
		assert_ok(rte_eal_hotplug_remove("vdev", "eth_vhost0"));
		assert_false(socket_exists());
		port_remove(link.guest);
	}
}

static int
open_fds(void)
{
	DIR *directory = opendir("/proc/self/fd");
	int count = 0;

	assert_non_null(directory);
	while (readdir(directory) != NULL)
		count++;
	closedir(directory);
	return count;
}

static void
add_and_remove(void)
{
	const struct rte_eth_conf conf = {.intr_conf.rxq = 1};
	const uint16_t host = host_add("queues=4");

	port_configure(host, 4, &conf);
	port_start(host, 2, &conf);
	port_remove(host);
}

static void
removal_leaves_nothing_behind(void **state __rte_unused)
{
	size_t heap;
	int fds;

	add_and_remove();
	heap = heap_in_use();
	fds = open_fds();
	for (int i = 0; i < 10; i++)
		add_and_remove();
	assert_int_equal(heap_in_use(), heap);
	assert_int_equal(open_fds(), fds);
	assert_false(socket_exists());
}

static void
private_dump_describes_the_device(void **state __rte_unused)
{
	const struct link link = link_make("", NULL, "packed_vq=1");
	char *text = NULL;
	size_t size;
	FILE *out = open_memstream(&text, &size);

	assert_ok(rte_eth_dev_priv_dump(link.host, out));
	assert_ok(fclose(out));
	assert_non_null(strstr(text, socket_path));
	assert_non_null(strstr(text, "RING_PACKED"));
	free(text);
}

int
run_lifecycle_tests(void)
{
	static const struct CMUnitTest lifecycle[] = {
		RIG_TEST(answers_to_three_names),
		RIG_TEST(socket_lasts_from_configure_to_close),
		RIG_TEST(configure_fails_until_the_path_is_free),
		RIG_TEST(tx_without_a_guest_takes_nothing),
		RIG_TEST(guest_may_come_before_start),
		RIG_TEST(stop_keeps_the_guest_and_its_frames),
		RIG_TEST(any_queue_count_serves_a_connected_guest),
		RIG_TEST(port_can_go_while_a_guest_sends),
		RIG_TEST(removal_leaves_nothing_behind),
		RIG_TEST(private_dump_describes_the_device),
	};

	return cmocka_run_group_tests(lifecycle, NULL, NULL);
}

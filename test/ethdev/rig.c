/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "rig.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <rte_cycles.h>
#include <rte_dev.h>

#define DEADLINE_S 60
#define MBUFS 8191

struct rte_mempool *pool;
char socket_path[108];

/* Usage: PROGRAM EAL-ARGUMENTS -- SOCKET [TEST-PATTERN] */
void
rig_init(int argc, char **argv)
{
	const int parsed = rte_eal_init(argc, argv);

	setlinebuf(stdout);
	/* virtio-user writes to a back end that has gone. */
	signal(SIGPIPE, SIG_IGN);
	if (parsed < 0 || parsed + 1 >= argc)
		rte_exit(EXIT_FAILURE, "usage: EAL-ARGUMENTS -- SOCKET [TEST-PATTERN]\n");
	snprintf(socket_path, sizeof(socket_path), "%s", argv[parsed + 1]);
	if (parsed + 2 < argc)
		cmocka_set_test_filter(argv[parsed + 2]);
}

int
rig_setup(void **state __rte_unused)
{
	static unsigned int serial;
	char name[RTE_MEMPOOL_NAMESIZE];

	snprintf(name, sizeof(name), "pool%u", serial++);
	pool = rte_pktmbuf_pool_create(name, MBUFS, 0, 0, RTE_MBUF_DEFAULT_BUF_SIZE, SOCKET_ID_ANY);
	return pool != NULL ? 0 : -1;
}

int
rig_teardown(void **state __rte_unused)
{
	unsigned int lost;

	/* Guests come last, and go first. */
	for (int port = RTE_MAX_ETHPORTS - 1; port >= 0; port--)
		if (rte_eth_dev_is_valid_port(port))
			port_remove(port);
	lost = MBUFS - rte_mempool_avail_count(pool);
	rte_mempool_free(pool);
	assert_int_equal(lost, 0);
	return 0;
}

struct wait
wait_begin(const char *what)
{
	return (struct wait){what, rte_get_timer_cycles() + DEADLINE_S * rte_get_timer_hz()};
}

void
wait_more(const struct wait *wait)
{
	if (rte_get_timer_cycles() > wait->deadline)
		fail_msg("still waiting until %s", wait->what);
	usleep(200);
}

uint16_t
port_add(const char *name, const char *path_key, const char *more)
{
	char devargs[512];
	uint16_t port;

	snprintf(devargs, sizeof(devargs), "%s=%s,%s", path_key, socket_path, more);
	assert_ok(rte_eal_hotplug_add("vdev", name, devargs));
	assert_ok(rte_eth_dev_get_port_by_name(name, &port));
	return port;
}

void
port_configure(uint16_t port, uint16_t queues, const struct rte_eth_conf *conf)
{
	static const struct rte_eth_conf plain;

	assert_ok(rte_eth_dev_configure(port, queues, queues, conf != NULL ? conf : &plain));
	for (uint16_t i = 0; i < queues; i++) {
		assert_ok(rte_eth_rx_queue_setup(port, i, GUEST_RING_SIZE, 0, NULL, pool));
		assert_ok(rte_eth_tx_queue_setup(port, i, GUEST_RING_SIZE, 0, NULL));
	}
}

void
port_start(uint16_t port, uint16_t queues, const struct rte_eth_conf *conf)
{
	port_configure(port, queues, conf);
	assert_ok(rte_eth_dev_start(port));
}

void
port_remove(uint16_t port)
{
	char name[RTE_ETH_NAME_MAX_LEN];

	assert_ok(rte_eth_dev_get_name_by_port(port, name));
	assert_ok(rte_eth_dev_stop(port));
	assert_ok(rte_eal_hotplug_remove("vdev", name));
	assert_false(rte_eth_dev_is_valid_port(port));
}

bool
link_is_up(uint16_t port)
{
	struct rte_eth_link link;

	assert_ok(rte_eth_link_get_nowait(port, &link));
	return link.link_status == RTE_ETH_LINK_UP;
}

uint16_t
guest_add(uint16_t queues, const char *more)
{
	const struct rte_eth_conf conf = {
		.rxmode.offloads = RTE_ETH_RX_OFFLOAD_SCATTER,
		.txmode.offloads = RTE_ETH_TX_OFFLOAD_MULTI_SEGS,
	};
	char devargs[256];
	uint16_t port;

	snprintf(devargs, sizeof(devargs), "queues=%u,queue_size=%u,%s", queues, GUEST_RING_SIZE,
		 more);
	port = port_add("net_virtio_user0", "path", devargs);
	port_start(port, queues, &conf);
	return port;
}

static const uint8_t *
pattern(uint32_t length, uint8_t seed)
{
	static const uint8_t header[] = {2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x88, 0xb5};
	static uint8_t bytes[UINT16_MAX];

	for (uint32_t i = 0; i < length; i++)
		bytes[i] = i < sizeof(header) ? header[i] : (uint8_t)(i * 7 + i / 256 + seed);
	return bytes;
}

struct rte_mbuf *
frame_from(const void *bytes, uint32_t length)
{
	struct rte_mbuf *head = NULL;

	for (uint32_t done = 0; done < length;) {
		struct rte_mbuf *m = rte_pktmbuf_alloc(pool);
		const uint32_t piece = RTE_MIN(length - done, (uint32_t)RTE_MBUF_DEFAULT_DATAROOM);

		assert_non_null(m);
		memcpy(rte_pktmbuf_append(m, piece), (const char *)bytes + done, piece);
		done += piece;
		if (head == NULL)
			head = m;
		else
			assert_ok(rte_pktmbuf_chain(head, m));
	}
	return head;
}

struct rte_mbuf *
frame_make(uint32_t length, uint8_t seed)
{
	return frame_from(pattern(length, seed), length);
}

void
frame_compare(struct rte_mbuf *m, const void *bytes, uint32_t length)
{
	static uint8_t copy[UINT16_MAX];

	assert_int_equal(m->pkt_len, length);
	assert_memory_equal(rte_pktmbuf_read(m, 0, length, copy), bytes, length);
	rte_pktmbuf_free(m);
}

void
frame_check(struct rte_mbuf *m, uint32_t length, uint8_t seed)
{
	frame_compare(m, pattern(length, seed), length);
}

void
transmit(uint16_t port, uint16_t queue, struct rte_mbuf *m)
{
	WAIT_UNTIL(rte_eth_tx_burst(port, queue, &m, 1) == 1);
}

struct rte_mbuf *
receive(uint16_t port, uint16_t queue)
{
	struct rte_mbuf *m;

	WAIT_UNTIL(rte_eth_rx_burst(port, queue, &m, 1) == 1);
	return m;
}

void
pass_frame(uint16_t from, uint16_t from_queue, uint16_t to, uint16_t to_queue, uint32_t length)
{
	static uint8_t seed;

	transmit(from, from_queue, frame_make(length, ++seed));
	frame_check(receive(to, to_queue), length, seed);
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Setting ports up, and making and discarding frames. */

#include "port.h"

#include <err.h>
#include <stdlib.h>
#include <string.h>

#include <rte_dev.h>
#include <rte_errno.h>

#include "clock.h"

enum {
	RING_SIZE = 1024,
	MBUFS = 8191,
	MBUF_CACHE = 256,
};

struct rte_mempool *
pool_create(uint16_t queues, uint32_t frame_size)
{
	static unsigned int serial;
	const uint32_t room = RTE_MAX(frame_size, (uint32_t)RTE_MBUF_DEFAULT_DATAROOM);
	char name[RTE_MEMPOOL_NAMESIZE];
	struct rte_mempool *pool;

	snprintf(name, sizeof(name), "mbufs%u", serial++);
	pool = rte_pktmbuf_pool_create(name, MBUFS + 2 * RING_SIZE * (queues - 1), MBUF_CACHE, 0,
				       RTE_PKTMBUF_HEADROOM + room, SOCKET_ID_ANY);
	if (pool == NULL)
		errx(EXIT_FAILURE, "no mbuf pool: %s", rte_strerror(rte_errno));
	return pool;
}

uint16_t
port_probe(const char *driver, const char *devargs)
{
	static unsigned int serial;
	char name[RTE_DEV_NAME_MAX_LEN];
	struct rte_eth_dev_info info;
	uint16_t port;

	snprintf(name, sizeof(name), "%s%u", driver, serial++);
	if (rte_eal_hotplug_add("vdev", name, devargs) != 0 ||
	    rte_eth_dev_get_port_by_name(name, &port) != 0 ||
	    rte_eth_dev_info_get(port, &info) != 0)
		errx(EXIT_FAILURE, "cannot create %s,%s", name, devargs);
	/* Sluice also answers to the stock driver's name, if it is loaded first. */
	if (strcmp(info.driver_name, driver) != 0)
		errx(EXIT_FAILURE, "%s was taken by %s", name, info.driver_name);
	return port;
}

void
port_start(uint16_t port, struct rte_mempool *pool, struct queue_pair *pairs, uint16_t count)
{
	const struct rte_eth_conf conf = {0};
	int error = rte_eth_dev_configure(port, count, count, &conf);

	for (uint16_t i = 0; i < count && error == 0; i++) {
		pairs[i] = (struct queue_pair){.port = port, .index = i, .pool = pool};
		error = rte_eth_rx_queue_setup(port, i, RING_SIZE, SOCKET_ID_ANY, NULL, pool);
		if (error == 0)
			error = rte_eth_tx_queue_setup(port, i, RING_SIZE, SOCKET_ID_ANY, NULL);
	}
	if (error == 0)
		error = rte_eth_dev_start(port);
	if (error != 0)
		errx(EXIT_FAILURE, "cannot start port %u: %s", port, rte_strerror(-error));
}

void
port_await_link(uint16_t port)
{
	const uint64_t deadline = tsc_after(PATIENCE_SECONDS);
	struct rte_eth_link link;

	while (rte_eth_link_get_nowait(port, &link) != 0 || !link.link_status) {
		if (rte_rdtsc() > deadline)
			errx(EXIT_FAILURE, "port %u has no link", port);
		rte_delay_us_sleep(200);
	}
}

uint16_t
generate(struct queue_pair *pair, uint16_t frame_size)
{
	/* As long as the headers of UDP over IPv4, with an EtherType for experiments. */
	static const uint8_t headers[42] = {2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x88, 0xb5};
	struct rte_mbuf *packets[BURST];

	if (rte_pktmbuf_alloc_bulk(pair->pool, packets, BURST) != 0)
		return 0;
	for (int i = 0; i < BURST; i++) {
		packets[i]->pkt_len = packets[i]->data_len = frame_size;
		memcpy(rte_pktmbuf_mtod(packets[i], void *), headers, sizeof(headers));
	}

	uint16_t sent = rte_eth_tx_burst(pair->port, pair->index, packets, BURST);

	rte_pktmbuf_free_bulk(packets + sent, BURST - sent);
	return sent;
}

uint16_t
consume(struct queue_pair *pair)
{
	struct rte_mbuf *packets[BURST];
	uint16_t received = rte_eth_rx_burst(pair->port, pair->index, packets, BURST);

	rte_pktmbuf_free_bulk(packets, received);
	return received;
}

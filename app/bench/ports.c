/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "ports.h"

#include <stdlib.h>

#include <rte_errno.h>
#include <rte_ethdev.h>

enum {
	MBUFS = 16383,
	MBUF_CACHE = 256
};

static int
start_port(uint16_t port, uint16_t queues, const struct rte_eth_conf *conf,
	   struct rte_mempool *pool)
{
	int error = rte_eth_dev_configure(port, queues, queues, conf);

	for (uint16_t queue = 0; queue < queues && error == 0; queue++) {
		error = rte_eth_rx_queue_setup(port, queue, RING_SIZE, 0, NULL, pool);
		if (error == 0)
			error = rte_eth_tx_queue_setup(port, queue, RING_SIZE, 0, NULL);
	}
	return error != 0 ? error : rte_eth_dev_start(port);
}

struct rte_mempool *
start_ports(uint16_t queues, bool checksum_offload)
{
	struct rte_mempool *pool = rte_pktmbuf_pool_create("mbufs", MBUFS, MBUF_CACHE, 0,
							   RTE_MBUF_DEFAULT_BUF_SIZE, 0);
	struct rte_eth_conf conf = {0};
	uint16_t port;

	if (pool == NULL)
		rte_exit(EXIT_FAILURE, "no mbuf pool: %s\n", rte_strerror(rte_errno));
	if (rte_eth_dev_count_avail() == 0)
		rte_exit(EXIT_FAILURE, "no port: name one with --vdev\n");
	if (checksum_offload) {
		conf.rxmode.offloads = RTE_ETH_RX_OFFLOAD_TCP_CKSUM | RTE_ETH_RX_OFFLOAD_UDP_CKSUM;
		conf.txmode.offloads = RTE_ETH_TX_OFFLOAD_TCP_CKSUM | RTE_ETH_TX_OFFLOAD_UDP_CKSUM;
	}
	RTE_ETH_FOREACH_DEV(port) {
		int error = start_port(port, queues, &conf, pool);

		if (error != 0)
			rte_exit(EXIT_FAILURE, "cannot start port %u: %s\n", port,
				 rte_strerror(-error));
	}
	return pool;
}

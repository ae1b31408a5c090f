/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A secondary process that tries port 0's data path and controls, and prints what they return. */

#include <stdio.h>
#include <stdlib.h>

#include <rte_ethdev.h>

int
main(int argc, char **argv)
{
	struct rte_mbuf *m = NULL;
	struct rte_mempool *pool;

	if (rte_eal_init(argc, argv) < 0 || !rte_eth_dev_is_valid_port(0))
		return EXIT_FAILURE;
	printf("rx_burst=%u\n", rte_eth_rx_burst(0, 0, &m, 1));

	pool = rte_mempool_lookup("mb_pool_0");
	m = pool != NULL ? rte_pktmbuf_alloc(pool) : NULL;
	if (m == NULL || rte_pktmbuf_append(m, RTE_ETHER_MIN_LEN) == NULL)
		return EXIT_FAILURE;
	printf("tx_burst=%u\n", rte_eth_tx_burst(0, 0, &m, 1));
	rte_pktmbuf_free(m);

	printf("rx_descriptor_status=%d\n", rte_eth_rx_descriptor_status(0, 0, 0));
	printf("set_mtu=%d\n", rte_eth_dev_set_mtu(0, RTE_ETHER_MTU));
	printf("queue_stop=%d\n", rte_eth_dev_rx_queue_stop(0, 0));
	printf("close=%d\n", rte_eth_dev_close(0));
	return rte_eal_cleanup() != 0;
}

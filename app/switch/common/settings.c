/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "settings.h"

#include <rte_ether.h>

struct settings settings = {
	.burst = 32,
	.cores = 1,
	.rx_queues = 1,
	.tx_queues = 1,
	.rx_descriptors = 1024,
	.tx_descriptors = 1024,
	.max_pkt_len = RTE_ETHER_MAX_LEN,
	.txpkts = 64,
	.fdb_age = 300,
	.fdb_limit = 4096,
	.vmdq_uplink = NO_PORT,
	.vmdq_pools = MAX_POOLS,
};

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef PMD_DPDK_COMPAT_H
#define PMD_DPDK_COMPAT_H

/* Every difference between DPDK 22.11, 23.11, 24.11 and 25.11 that the driver meets. */

#include <stdint.h>

#include <ethdev_driver.h>
#include <rte_telemetry.h>
#include <rte_version.h>

#if RTE_VERSION < RTE_VERSION_NUM(23, 3, 0, 0)
#define rte_tel_data_add_dict_uint rte_tel_data_add_dict_u64
#endif

#if RTE_VERSION < RTE_VERSION_NUM(25, 11, 0, 0)
typedef uint32_t compat_queue_count;

/* Basic statistics hold those of the queues too. */
typedef struct rte_eth_stats compat_queue_stats;
#define COMPAT_STATS_PARAMETERS(stats, queues) struct rte_eth_stats *stats
#define COMPAT_QUEUE_STATS(stats, queues) (stats)
#else
typedef int compat_queue_count;

/* Those of the queues come apart, and are NULL when not wanted. */
typedef struct eth_queue_stats compat_queue_stats;
#define COMPAT_STATS_PARAMETERS(stats, queues) \
	struct rte_eth_stats *stats, compat_queue_stats *queues
#define COMPAT_QUEUE_STATS(stats, queues) (queues)
#endif

#endif /* PMD_DPDK_COMPAT_H */

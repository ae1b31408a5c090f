/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "nic_pools.h"

#include <string.h>

/* A NIC can have over a hundred queues, and each must be filled whether it is used or not. */
#define MAX_POOL_DESCRIPTORS 256

bool
nic_is_igb(const struct rte_eth_dev_info *info)
{
	return strcmp(info->driver_name, "net_e1000_igb") == 0;
}

uint16_t
nic_pools_describe(struct nic_pools *nic, const struct port *port, struct rte_eth_dev_info *info)
{
	uint16_t pools;

	*info = ethdev_info(port->ethdev);
	if (info->max_vmdq_pools == 0 || port->is_bond ||
	    info->vmdq_queue_num < info->max_vmdq_pools)
		return 0;
	pools = RTE_MIN(info->max_vmdq_pools, (uint16_t)RTE_ETH_64_POOLS);
	nic->count = RTE_MIN(pools, settings.vmdq_pools);
	nic->first_pool = info->vmdq_pool_base;
	nic->first_queue = info->vmdq_queue_base;
	/* The 82576 reports two queues a pool, but numbers the first of each 0 to 7. */
	nic->queues_per_pool = nic_is_igb(info) ? 1 : info->vmdq_queue_num / info->max_vmdq_pools;
	while (pools > 0 && nic_pools_queue(nic, pools) > MAX_QUEUES)
		pools--;
	nic->count = RTE_MIN(nic->count, pools);
	return pools;
}

struct port_shape
nic_pools_shape(const struct port *port)
{
	struct port_shape shape = nic_plain_shape(port);
	struct rte_eth_dev_info info;
	struct nic_pools nic;
	const uint16_t pools = nic_pools_describe(&nic, port, &info);

	if (pools == 0)
		return (struct port_shape){0};
	shape.rx_queues = shape.tx_queues = nic_pools_queue(&nic, pools);
	shape.rx_descriptors = RTE_MIN(shape.rx_descriptors, MAX_POOL_DESCRIPTORS);
	shape.tx_descriptors = RTE_MIN(shape.tx_descriptors, MAX_POOL_DESCRIPTORS);
	shape.conf.rxmode.mq_mode = RTE_ETH_MQ_RX_VMDQ_ONLY;
	shape.conf.rxmode.offloads |= info.rx_offload_capa & RTE_ETH_RX_OFFLOAD_VLAN_STRIP;
	shape.conf.rx_adv_conf.rss_conf.rss_hf = 0;
	shape.conf.rx_adv_conf.vmdq_rx_conf = (struct rte_eth_vmdq_rx_conf){
		.nb_queue_pools = (enum rte_eth_nb_pools)pools,
		.rx_mode = RTE_ETH_VMDQ_ACCEPT_BROADCAST | RTE_ETH_VMDQ_ACCEPT_MULTICAST |
			   RTE_ETH_VMDQ_ACCEPT_HASH_MC,
	};
	return shape;
}

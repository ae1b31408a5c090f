/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* How a NIC with VMDq divides its queues into pools. */

#ifndef SWITCH_NIC_POOLS_H
#define SWITCH_NIC_POOLS_H

#include "nic.h"

struct nic_pools {
	uint16_t count; /* Those that the switch uses. */
	uint16_t first_pool;
	uint16_t first_queue;
	uint16_t queues_per_pool;
};

bool nic_is_igb(const struct rte_eth_dev_info *info);

/* Return the number of pools that the NIC must be configured with, or 0 if it has none. */
uint16_t nic_pools_describe(struct nic_pools *nic, const struct port *port,
			    struct rte_eth_dev_info *info);

/* The shape of the port with its pools on and no VLANs. It has no queues if it has no pools. */
struct port_shape nic_pools_shape(const struct port *port);

/* A pool's Rx and Tx queue. Without RSS it uses only the first that it has. */
static inline uint16_t
nic_pools_queue(const struct nic_pools *nic, uint16_t pool)
{
	return nic->first_queue + pool * nic->queues_per_pool;
}

#endif /* SWITCH_NIC_POOLS_H */

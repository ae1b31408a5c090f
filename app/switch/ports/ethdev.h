/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* What NICs have in common with those guests that are ethdev ports. For the main thread. */

#ifndef SWITCH_ETHDEV_H
#define SWITCH_ETHDEV_H

#include "port.h"

/* What differs between the ways of running an ethdev port. */
struct port_shape {
	struct rte_eth_conf conf;
	uint16_t rx_queues;
	uint16_t tx_queues;
	uint16_t rx_descriptors;
	uint16_t tx_descriptors;
	struct rte_mempool *rx_pools[MAX_QUEUES]; /* NULL for the usual one. */
};

/* All zero, with an empty driver name, if the port cannot say. */
struct rte_eth_dev_info ethdev_info(uint16_t ethdev);

/* Tie a port to an ethdev port, and take over its name and NUMA node. */
void ethdev_bind(struct port *port, uint16_t ethdev);

/* Configure a stopped port and start it. Return 0 or a negative errno value. */
int ethdev_start(struct port *port, struct port_shape shape);

/* Stop and close an ethdev port, and remove its device with its last port. */
void ethdev_close(uint16_t ethdev);

/* For struct port_ops. */
void ethdev_read_stats(struct port *port, struct rte_eth_stats *stats);
void ethdev_list_stats(struct port *port, statistic_fn *report, void *arg);
void ethdev_clear_stats(struct port *port);

#endif /* SWITCH_ETHDEV_H */

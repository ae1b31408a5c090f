/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "ethdev.h"

#include <stdlib.h>

#include <rte_dev.h>

#include "common/report.h"
#include "mbufs.h"

struct rte_eth_dev_info
ethdev_info(uint16_t ethdev)
{
	struct rte_eth_dev_info info;

	if (ethdev == NO_ETHDEV || rte_eth_dev_info_get(ethdev, &info) != 0)
		info = (struct rte_eth_dev_info){.driver_name = ""};
	return info;
}

void
ethdev_bind(struct port *port, uint16_t ethdev)
{
	port->ethdev = ethdev;
	port->node = rte_eth_dev_socket_id(ethdev);
	port->driver_name = ethdev_info(ethdev).driver_name;
	rte_eth_dev_get_name_by_port(ethdev, port->device_name);
}

int
ethdev_start(struct port *port, struct port_shape shape)
{
	const uint16_t id = port->ethdev;
	struct rte_eth_rxconf rx = ethdev_info(id).default_rxconf;
	struct rte_mempool *pool = mbufs_pool(port->node);
	const int node = rte_eth_dev_socket_id(id);
	int rc;

	/* One full queue must not hold up the NIC's others. */
	rx.rx_drop_en = 1;
	rc = rte_eth_dev_configure(id, shape.rx_queues, shape.tx_queues, &shape.conf);
	if (rc == 0)
		rc = rte_eth_dev_adjust_nb_rx_tx_desc(id, &shape.rx_descriptors,
						      &shape.tx_descriptors);
	for (uint16_t queue = 0; rc == 0 && queue < shape.rx_queues; queue++)
		rc = rte_eth_rx_queue_setup(id, queue, shape.rx_descriptors, node, &rx,
					    shape.rx_pools[queue] != NULL ? shape.rx_pools[queue] :
									    pool);
	for (uint16_t queue = 0; rc == 0 && queue < shape.tx_queues; queue++)
		rc = rte_eth_tx_queue_setup(id, queue, shape.tx_descriptors, node, NULL);
	if (rc == 0)
		rc = rte_eth_dev_start(id);
	port->rx_queues = rc == 0 ? shape.rx_queues : 0;
	port->tx_queues = rc == 0 ? shape.tx_queues : 0;
	return rc;
}

void
ethdev_close(uint16_t ethdev)
{
	struct rte_device *device = ethdev_info(ethdev).device;

	rte_eth_dev_close(ethdev);
	if (device != NULL && rte_eth_find_next_of(0, device) == RTE_MAX_ETHPORTS)
		rte_dev_remove(device);
}

void
ethdev_read_stats(struct port *port, struct rte_eth_stats *stats)
{
	rte_eth_stats_get(port->ethdev, stats);
}

void
ethdev_list_stats(struct port *port, statistic_fn *report, void *arg)
{
	const int count = rte_eth_xstats_get_names(port->ethdev, NULL, 0);
	struct rte_eth_xstat_name *names = calloc(RTE_MAX(count, 1), sizeof(*names));
	struct rte_eth_xstat *values = calloc(RTE_MAX(count, 1), sizeof(*values));

	if (count < 0 || names == NULL || values == NULL ||
	    rte_eth_xstats_get_names(port->ethdev, names, count) != count ||
	    rte_eth_xstats_get(port->ethdev, values, count) != count) {
		notice("port %u: the driver's extended statistics cannot be read", port->id);
	} else {
		for (int i = 0; i < count; i++)
			report(arg, names[i].name, values[i].value);
	}
	free(names);
	free(values);
}

void
ethdev_clear_stats(struct port *port)
{
	rte_eth_xstats_reset(port->ethdev);
	rte_eth_stats_reset(port->ethdev);
}

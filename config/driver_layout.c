/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Run at configuration: do driver headers that did not come with the DPDK library fit it?
 *
 * It lays out a port as the headers say, and asks the library about that port through the public
 * API. A member that is added or removed moves all that follow, so for each structure it asks about
 * the last member that the driver uses, and a few before it. It needs no EAL.
 */

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

#include <bus_vdev_driver.h>
#include <ethdev_driver.h>
#include <rte_devargs.h>

/* Not the first, so that the size of struct rte_eth_dev counts too. */
#define PORT 1
#define MTU 1234
#define NODE 5
#define QUEUES 3
#define DUMPED 77

static int
describe(struct rte_eth_dev *dev __rte_unused, struct rte_eth_dev_info *info __rte_unused)
{
	return 0;
}

static int
dump(struct rte_eth_dev *dev __rte_unused, FILE *file __rte_unused)
{
	return DUMPED;
}

static struct rte_vdev_driver driver = {.driver = {.name = "net_layout", .alias = "eth_layout"}};
static struct rte_device device = {.driver = &driver.driver, .numa_node = NODE};
static const struct eth_dev_ops ops = {.dev_infos_get = describe, .eth_dev_priv_dump = dump};
static struct rte_eth_dev_data data = {
	.name = "net_layout0",
	.nb_tx_queues = QUEUES,
	.mtu = MTU,
	.numa_node = NODE,
};

static void
require(bool fits, const char *structure)
{
	if (fits)
		return;
	printf("struct %s differs\n", structure);
	exit(EXIT_FAILURE);
}

static void
check_bus(void)
{
	struct rte_devargs devargs = {0};

	require(rte_dev_driver(&device) == &driver.driver && rte_dev_numa_node(&device) == NODE,
		"rte_device");
	require(rte_driver_name(&driver.driver) == driver.driver.name, "rte_driver");
	rte_vdev_register(&driver);
	require(rte_devargs_parse(&devargs, "eth_layout0") == 0, "rte_vdev_driver");
	rte_devargs_reset(&devargs);
}

static void
check_port(void)
{
	struct rte_eth_dev_info info;
	uint16_t mtu = 0;

	rte_eth_devices[PORT] = (struct rte_eth_dev){
		.data = &data,
		.dev_ops = &ops,
		.device = &device,
		.state = RTE_ETH_DEV_ATTACHED,
	};
	require(rte_eth_dev_is_valid_port(PORT), "rte_eth_dev");
	require(rte_eth_dev_priv_dump(PORT, stdout) == DUMPED &&
			rte_eth_dev_info_get(PORT, &info) == 0,
		"eth_dev_ops");
	require(rte_eth_dev_get_mtu(PORT, &mtu) == 0 && mtu == MTU && info.nb_tx_queues == QUEUES &&
			info.dev_flags == &data.dev_flags && rte_eth_dev_socket_id(PORT) == NODE,
		"rte_eth_dev_data");
}

int
main(void)
{
	check_bus();
	check_port();
	return EXIT_SUCCESS;
}

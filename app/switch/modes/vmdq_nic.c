/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "vmdq_nic.h"

#include <string.h>

#include "common/mac.h"
#include "common/report.h"
#include "datapath/queues.h"
#include "ports/lifecycle.h"
#include "vmdq_direct_rx.h"

/*
 * The switch cannot know which groups its guests have joined, so every pool gets them all. QEMU's
 * 82576 heeds only the multicast hash, which is indexed by an address's last 12 bits: fill it.
 */
static void
accept_all_multicast(const struct port *port, const struct rte_eth_dev_info *info)
{
	struct rte_ether_addr groups[4096];

	rte_eth_allmulticast_enable(port->ethdev);
	if (!nic_is_igb(info))
		return;
	for (uint64_t i = 0; i < RTE_DIM(groups); i++)
		groups[i] = mac_to_ether(i << (MAC_BITS - 12) | RTE_ETHER_GROUP_ADDR);
	rte_eth_dev_set_mc_addr_list(port->ethdev, groups, RTE_DIM(groups));
}

static void
apply_filter(struct rte_eth_vmdq_rx_conf *conf, const struct vmdq_filter *filter)
{
	if (filter->untagged)
		conf->rx_mode |= RTE_ETH_VMDQ_ACCEPT_UNTAG;
	conf->nb_pool_maps = filter->count;
	for (uint16_t i = 0; i < filter->count; i++) {
		conf->pool_map[i].vlan_id = filter->vlans[i];
		conf->pool_map[i].pools = filter->pools[i];
	}
}

static void
use_direct_rx(struct port_shape *shape, const struct vmdq_nic *nic)
{
	shape->rx_descriptors = RTE_MIN(shape->rx_descriptors, DIRECT_RX_DESCRIPTORS);
	for (uint16_t pool = 0; pool < nic->pools.count; pool++)
		shape->rx_pools[nic_pools_queue(&nic->pools, pool)] =
			direct_rx_pool(pool, nic->port->node);
}

bool
vmdq_nic_start(struct vmdq_nic *nic, struct port *port, struct port_set guest_ports)
{
	struct port_shape shape = nic_pools_shape(port);
	struct rte_eth_dev_info info;

	if (nic_pools_describe(&nic->pools, port, &info) == 0)
		return false;
	nic->port = port;
	nic->filter = vmdq_filter_plan(guest_ports, nic->pools.count);
	if (nic->filter.count > RTE_ETH_VMDQ_MAX_VLAN_FILTERS) {
		notice("vmdq: a NIC can sort only %d VLANs", RTE_ETH_VMDQ_MAX_VLAN_FILTERS);
		vmdq_nic_stop(nic);
		return false;
	}
	apply_filter(&shape.conf.rx_adv_conf.vmdq_rx_conf, &nic->filter);
	if (settings.zero_copy)
		use_direct_rx(&shape, nic);
	if (queues_reshape(port, &shape) != 0) {
		vmdq_nic_stop(nic);
		return false;
	}
	accept_all_multicast(port, &info);
	return true;
}

void
vmdq_nic_stop(struct vmdq_nic *nic)
{
	struct port *port = nic->port;
	struct port_shape shape;

	nic->port = NULL;
	if (port == NULL || !port_set_has(&ports_attached, port->id))
		return;
	shape = nic_plain_shape(port);
	if (queues_reshape(port, &shape) == 0)
		return;
	/* Left open, it could be neither detached nor attached. */
	port_set_remove(&ports_attached, port->id);
	port_close(port);
	notice("vmdq: port %u is detached; attach it again", port->id);
}

static int
restart_queues(const struct vmdq_nic *nic, uint64_t pools)
{
	int rc = 0;

	for (; pools != 0 && rc == 0; pools &= pools - 1) {
		const uint16_t queue = nic_pools_queue(&nic->pools, __builtin_ctzll(pools));

		rc = rte_eth_dev_rx_queue_stop(nic->port->ethdev, queue);
		if (rc == 0)
			rc = rte_eth_dev_rx_queue_start(nic->port->ethdev, queue);
	}
	return rc;
}

/* The 82576's driver, for one, cannot stop a single queue. ethdev restores the addresses. */
int
vmdq_nic_empty_pools(const struct vmdq_nic *nic, uint64_t pools)
{
	const struct port *port = nic->port;
	struct rte_eth_dev_info info;
	int rc;

	if (restart_queues(nic, pools) == 0)
		return 0;
	rc = rte_eth_dev_stop(port->ethdev);
	if (rc == 0)
		rc = rte_eth_dev_start(port->ethdev);
	if (rc == 0)
		rc = rte_eth_dev_info_get(port->ethdev, &info);
	if (rc != 0)
		return rc;
	accept_all_multicast(port, &info);
	return 1;
}

int
vmdq_nic_add_mac(const struct vmdq_nic *nic, uint16_t pool, uint64_t mac)
{
	struct rte_ether_addr address = mac_to_ether(mac);

	/* The NIC's own address could be added to a pool, but never taken out again. */
	if (mac == nic->port->mac)
		return -EADDRINUSE;
	return rte_eth_dev_mac_addr_add(nic->port->ethdev, &address, nic->pools.first_pool + pool);
}

void
vmdq_nic_remove_mac(const struct vmdq_nic *nic, uint64_t mac)
{
	struct rte_ether_addr address = mac_to_ether(mac);

	rte_eth_dev_mac_addr_remove(nic->port->ethdev, &address);
}

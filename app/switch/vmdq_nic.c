/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "vmdq_nic.h"

#include <string.h>

#include "mac.h"
#include "report.h"
#include "vmdq_inbox.h"

/* A NIC can have over a hundred queues, and each must be filled whether it is used or not. */
#define MAX_POOL_DESCRIPTORS 256

static bool
is_igb(const struct rte_eth_dev_info *info)
{
	return strcmp(info->driver_name, "net_e1000_igb") == 0;
}

/* Return the number of pools that the NIC must be configured with, or 0 if it has none. */
static uint16_t
describe(struct vmdq_nic *nic, const struct port *port, struct rte_eth_dev_info *info)
{
	uint16_t pools;

	if (rte_eth_dev_info_get(port->id, info) != 0 || info->max_vmdq_pools == 0 ||
	    info->vmdq_queue_num < info->max_vmdq_pools)
		return 0;
	pools = RTE_MIN(info->max_vmdq_pools, (uint16_t)RTE_ETH_64_POOLS);
	nic->pools = RTE_MIN(pools, settings.vmdq_pools);
	nic->first_pool = info->vmdq_pool_base;
	nic->first_queue = info->vmdq_queue_base;
	/* The 82576 reports two queues a pool, but numbers the first of each 0 to 7. */
	nic->queues_per_pool = is_igb(info) ? 1 : info->vmdq_queue_num / info->max_vmdq_pools;
	while (pools > 0 && vmdq_nic_queue(nic, pools) > MAX_QUEUES)
		pools--;
	nic->pools = RTE_MIN(nic->pools, pools);
	return pools;
}

struct port_shape
vmdq_nic_shape(const struct port *port)
{
	struct port_shape shape = port_plain_shape(port);
	struct rte_eth_dev_info info;
	struct vmdq_nic nic;
	const uint16_t pools = describe(&nic, port, &info);

	if (pools == 0)
		return (struct port_shape){0};
	shape.rx_queues = shape.tx_queues = vmdq_nic_queue(&nic, pools);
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

/*
 * The switch cannot know which groups its guests have joined, so every pool gets them all. QEMU's
 * 82576 heeds only the multicast hash, which is indexed by an address's last 12 bits: fill it.
 */
static void
accept_all_multicast(const struct port *port, const struct rte_eth_dev_info *info)
{
	struct rte_ether_addr groups[4096];

	rte_eth_allmulticast_enable(port->id);
	if (!is_igb(info))
		return;
	for (uint64_t i = 0; i < RTE_DIM(groups); i++)
		groups[i] = mac_to_ether(i << (MAC_BITS - 12) | RTE_ETHER_GROUP_ADDR);
	rte_eth_dev_set_mc_addr_list(port->id, groups, RTE_DIM(groups));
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
use_inboxes(struct port_shape *shape, const struct vmdq_nic *nic)
{
	shape->rx_descriptors = RTE_MIN(shape->rx_descriptors, INBOX_DESCRIPTORS);
	for (uint16_t pool = 0; pool < nic->pools; pool++)
		shape->rx_pools[vmdq_nic_queue(nic, pool)] = vmdq_inbox(pool, nic->port->node);
}

bool
vmdq_nic_start(struct vmdq_nic *nic, struct port *port, uint64_t guest_ports)
{
	struct port_shape shape = vmdq_nic_shape(port);
	struct rte_eth_dev_info info;

	if (describe(nic, port, &info) == 0)
		return false;
	nic->port = port;
	nic->filter = vmdq_filter_plan(guest_ports, nic->pools);
	apply_filter(&shape.conf.rx_adv_conf.vmdq_rx_conf, &nic->filter);
	if (settings.zero_copy)
		use_inboxes(&shape, nic);
	if (port_reshape(port, &shape) != 0) {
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
	if (port == NULL || (ports_attached & port_bit(port->id)) == 0)
		return;
	shape = port_plain_shape(port);
	if (port_reshape(port, &shape) == 0)
		return;
	/* Left open, it could be neither detached nor attached. */
	ports_attached &= ~port_bit(port->id);
	port_close(port);
	notice("vmdq: port %u is detached; attach it again", port->id);
}

static int
restart_queues(const struct vmdq_nic *nic, uint64_t pools)
{
	int rc = 0;

	for (; pools != 0 && rc == 0; pools &= pools - 1) {
		const uint16_t queue = vmdq_nic_queue(nic, __builtin_ctzll(pools));

		rc = rte_eth_dev_rx_queue_stop(nic->port->id, queue);
		if (rc == 0)
			rc = rte_eth_dev_rx_queue_start(nic->port->id, queue);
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
	rc = rte_eth_dev_stop(port->id);
	if (rc == 0)
		rc = rte_eth_dev_start(port->id);
	if (rc == 0)
		rc = rte_eth_dev_info_get(port->id, &info);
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
	return rte_eth_dev_mac_addr_add(nic->port->id, &address, nic->first_pool + pool);
}

void
vmdq_nic_remove_mac(const struct vmdq_nic *nic, uint64_t mac)
{
	struct rte_ether_addr address = mac_to_ether(mac);

	rte_eth_dev_mac_addr_remove(nic->port->id, &address);
}

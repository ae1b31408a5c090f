/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "nic.h"

#include <stdlib.h>
#include <string.h>

#include <rte_errno.h>

#include "common/mac.h"
#include "common/report.h"
#include "mbufs.h"

/* What a frame has beyond the MTU. */
#define FRAMING (RTE_ETHER_HDR_LEN + RTE_ETHER_CRC_LEN)
/* The largest MTU whose frames fit one mbuf, even with two tags. */
#define ONE_MBUF_MTU (RTE_MBUF_DEFAULT_DATAROOM - FRAMING - 2 * RTE_VLAN_HLEN)

#define WANTED_OFFLOADS \
	(RTE_ETH_TX_OFFLOAD_IPV4_CKSUM | RTE_ETH_TX_OFFLOAD_TCP_CKSUM | \
	 RTE_ETH_TX_OFFLOAD_UDP_CKSUM | RTE_ETH_TX_OFFLOAD_TCP_TSO)

/* Shapes */

/* A driver that leaves `max_mtu` as ethdev set it gives only the length of its longest frame. */
static uint32_t
largest_mtu(const struct rte_eth_dev_info *info)
{
	if (info->max_mtu != UINT16_MAX && info->max_mtu < info->max_rx_pktlen)
		return info->max_mtu;
	return info->max_rx_pktlen - FRAMING;
}

static uint64_t
choose_tx_offloads(const struct rte_eth_dev_info *info)
{
	/* The tap driver does these in software itself, and cuts TCP over IPv4 only. */
	const bool wanted = !settings.no_nic_offloads && strcmp(info->driver_name, "net_tap") != 0;

	return info->tx_offload_capa &
	       (RTE_ETH_TX_OFFLOAD_MULTI_SEGS | (wanted ? WANTED_OFFLOADS : 0));
}

struct port_shape
nic_plain_shape(const struct port *port)
{
	const struct rte_eth_dev_info info = ethdev_info(port->ethdev);
	struct port_shape shape = {
		.conf.rxmode.mtu = RTE_MIN(settings.max_pkt_len - FRAMING, largest_mtu(&info)),
		.conf.txmode.offloads = choose_tx_offloads(&info),
		.conf.intr_conf.rxq = settings.sleep && !port->is_bond,
		.rx_queues = RTE_MIN(settings.rx_queues, info.max_rx_queues),
		.tx_queues = RTE_MIN(settings.tx_queues, info.max_tx_queues),
		.rx_descriptors = settings.rx_descriptors,
		.tx_descriptors = settings.tx_descriptors,
	};
	struct rte_eth_conf *conf = &shape.conf;

	if ((info.tx_offload_capa & RTE_ETH_TX_OFFLOAD_MULTI_SEGS) == 0)
		conf->rxmode.mtu = RTE_MIN(conf->rxmode.mtu, (uint32_t)ONE_MBUF_MTU);
	if (conf->rxmode.mtu > ONE_MBUF_MTU)
		conf->rxmode.offloads = info.rx_offload_capa & RTE_ETH_RX_OFFLOAD_SCATTER;
	if (shape.rx_queues > 1 && info.flow_type_rss_offloads != 0 && !settings.no_rss) {
		conf->rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
		conf->rx_adv_conf.rss_conf.rss_hf =
			info.flow_type_rss_offloads &
			(RTE_ETH_RSS_IP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_UDP);
	}
	return shape;
}

unsigned int
nic_shape_mbufs(const struct port_shape *shape)
{
	return shape->rx_queues * shape->rx_descriptors + shape->tx_queues * shape->tx_descriptors;
}

/* Bonds */

/* Copy the next member's name out of a bond's arguments. DPDK 23.11 renamed the key. */
static bool
next_member(const char **arguments, char name[RTE_ETH_NAME_MAX_LEN])
{
	const char *value = find_argument(*arguments, "member=");

	if (value == NULL)
		value = find_argument(*arguments, "slave=");
	if (value == NULL)
		return false;
	snprintf(name, RTE_ETH_NAME_MAX_LEN, "%.*s", (int)strcspn(value, ","), value);
	*arguments = value;
	return true;
}

/* The bonding driver takes a device's name, a PCI address without its domain, or an ethdev id. */
static uint16_t
find_member(const char *name)
{
	char with_domain[sizeof("0000:") + RTE_ETH_NAME_MAX_LEN], *end;
	const unsigned long number = strtoul(name, &end, 10);
	uint16_t id;

	snprintf(with_domain, sizeof(with_domain), "0000:%s", name);
	if (rte_eth_dev_get_port_by_name(name, &id) == 0 ||
	    rte_eth_dev_get_port_by_name(with_domain, &id) == 0)
		return id;
	return end != name && *end == '\0' && number < RTE_MAX_ETHPORTS ? number : NO_ETHDEV;
}

bool
nic_bond_names(const char *devargs, uint16_t ethdev)
{
	char name[RTE_ETH_NAME_MAX_LEN];

	while (next_member(&devargs, name)) {
		if (find_member(name) == ethdev)
			return true;
	}
	return false;
}

int
nic_bond_members(const struct port *bond, struct port_set *members)
{
	const char *arguments = bond->origin_text;
	char name[RTE_ETH_NAME_MAX_LEN];

	*members = (struct port_set){0};
	while (next_member(&arguments, name)) {
		const uint16_t ethdev = find_member(name);
		const struct port *port;

		PORT_FOREACH(port, ports_open) {
			if (port->ops == &nic_ops && port->ethdev == ethdev && !port->is_bond &&
			    port->bond == NULL && !port->has_pools)
				break;
		}
		if (port == NULL)
			return fail(
				"%s: its member '%s' must be a NIC of the switch, and in no other "
				"bond; attach that first",
				bond->device_name, name);
		port_set_add(members, port->id);
	}
	return 0;
}

/* Each member has the rings that the bond asks for. */
static unsigned int
count_devices(const struct port *port)
{
	const struct port *member;
	unsigned int count = 0;

	PORT_FOREACH(member, ports_open)
		count += member->bond == port;
	return RTE_MAX(count, 1u);
}

/* Starting and stopping */

void
nic_stop(struct port *port)
{
	if (port->rx_queues != 0)
		rte_eth_dev_stop(port->ethdev);
	port->rx_queues = port->tx_queues = 0;
	port->reserved_mbufs = 0;
}

/* A driver that has no such setting does not filter either. */
static int
set_promiscuous(struct port *port, bool on)
{
	const int rc = on && !port->has_pools ? rte_eth_promiscuous_enable(port->ethdev) :
						rte_eth_promiscuous_disable(port->ethdev);

	return on && rc == -ENOTSUP ? 0 : rc;
}

/* Not every driver that takes the request for Rx interrupts can then start. */
static int
start_device(struct port *port, struct port_shape shape)
{
	int rc = ethdev_start(port, shape);

	if (rc != 0 && shape.conf.intr_conf.rxq) {
		shape.conf.intr_conf.rxq = 0;
		rc = ethdev_start(port, shape);
	}
	port->interrupts = shape.conf.intr_conf.rxq != 0;
	return rc;
}

int
nic_reshape(struct port *port, const struct port_shape *shape)
{
	const struct rte_eth_conf *conf = &shape->conf;
	struct rte_ether_addr address = {0};
	int rc = -ENOBUFS;

	nic_stop(port);
	port->reserved_mbufs = nic_shape_mbufs(shape) * count_devices(port);
	if (mbufs_check(settings.burst, ports_reserved_mbufs()) == 0)
		rc = start_device(port, *shape);
	if (rc != 0) {
		port->reserved_mbufs = 0;
		return fail("cannot start port %u (%s): %s", port->id, port->device_name,
			    rte_strerror(-rc));
	}
	rte_eth_macaddr_get(port->ethdev, &address);
	port->mac = mac_from_ether(&address);
	port->resting = false;
	port->tx_offloads = conf->txmode.offloads;
	port->takes_chains = (conf->txmode.offloads & RTE_ETH_TX_OFFLOAD_MULTI_SEGS) != 0;
	port->scatters = (conf->rxmode.offloads & RTE_ETH_RX_OFFLOAD_SCATTER) != 0;
	port->has_pools = (conf->rxmode.mq_mode & RTE_ETH_MQ_RX_VMDQ_FLAG) != 0;
	port->max_frame = RTE_ETHER_HDR_LEN + conf->rxmode.mtu;
	set_promiscuous(port, port->promiscuous);
	port_set_link(port, true);
	return 0;
}

static int
start(struct port *port)
{
	struct port_shape shape;

	/*
	 * A bond takes its members when it is first configured, and only then knows their
	 * abilities.
	 */
	if (port->is_bond &&
	    rte_eth_dev_configure(port->ethdev, 1, 1, &(struct rte_eth_conf){0}) != 0)
		return fail("cannot start port %u (%s): the bonding driver refuses its arguments",
			    port->id, port->device_name);
	shape = nic_plain_shape(port);
	if (shape.rx_queues < settings.rx_queues)
		notice("port %u has only %u Rx queues", port->id, shape.rx_queues);
	if (shape.conf.rxmode.mtu + FRAMING < settings.max_pkt_len)
		notice("port %u takes frames of only %u bytes", port->id,
		       shape.conf.rxmode.mtu + FRAMING);
	return nic_reshape(port, &shape);
}

static void
close_nic(struct port *port)
{
	nic_stop(port);
	ethdev_close(port->ethdev);
}

static uint16_t
receive(struct port *port, uint16_t queue, struct rte_mempool *pool __rte_unused,
	struct rte_mbuf **packets, uint16_t count)
{
	return rte_eth_rx_burst(port->ethdev, queue, packets, count);
}

static uint16_t
transmit(struct port *port, uint16_t queue, struct rte_mbuf **packets, uint16_t count)
{
	return rte_eth_tx_burst(port->ethdev, queue, packets, count);
}

const struct port_ops nic_ops = {
	.kind = "nic",
	.start = start,
	.close = close_nic,
	.receive = receive,
	.transmit = transmit,
	.set_promiscuous = set_promiscuous,
	.read_stats = ethdev_read_stats,
	.list_stats = ethdev_list_stats,
	.clear_stats = ethdev_clear_stats,
};

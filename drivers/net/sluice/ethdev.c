/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Operations on a whole port, and the tables of all operations. As ethdev has it, the application
 * calls them from one thread at a time. The library pauses the queues where it needs to, so they
 * are safe under traffic.
 */

#include <errno.h>

#include "pmd.h"

/* What ethdev counts in a frame besides its payload: header, two VLAN tags and FCS. */
#define FRAME_OVERHEAD (RTE_ETHER_HDR_LEN + 2 * RTE_VLAN_HLEN + RTE_ETHER_CRC_LEN)

#define RX_OFFLOADS \
	(RTE_ETH_RX_OFFLOAD_VLAN_STRIP | RTE_ETH_RX_OFFLOAD_CHECKSUM | RTE_ETH_RX_OFFLOAD_RSS_HASH)
#define TX_OFFLOADS \
	(RTE_ETH_TX_OFFLOAD_VLAN_INSERT | RTE_ETH_TX_OFFLOAD_IPV4_CKSUM | \
	 RTE_ETH_TX_OFFLOAD_UDP_CKSUM | RTE_ETH_TX_OFFLOAD_TCP_CKSUM | \
	 RTE_ETH_TX_OFFLOAD_SCTP_CKSUM | RTE_ETH_TX_OFFLOAD_TCP_TSO | RTE_ETH_TX_OFFLOAD_UDP_TSO | \
	 RTE_ETH_TX_OFFLOAD_MULTI_SEGS | RTE_ETH_TX_OFFLOAD_MBUF_FAST_FREE)

static uint64_t
rx_offload_capabilities(const struct pmd_devargs *args)
{
	if (!(args->queue_flags & SLUICE_QUEUE_LINEAR))
		return RX_OFFLOADS | RTE_ETH_RX_OFFLOAD_TCP_LRO | RTE_ETH_RX_OFFLOAD_SCATTER;
	if (args->queue_flags & SLUICE_QUEUE_EXTBUF)
		return RX_OFFLOADS | RTE_ETH_RX_OFFLOAD_TCP_LRO;
	return RX_OFFLOADS;
}

static int
port_info(struct rte_eth_dev *dev, struct rte_eth_dev_info *info)
{
	const struct pmd_devargs *args = &pmd_port_of(dev)->args;

	info->max_rx_queues = args->queues;
	info->max_tx_queues = args->queues;
	info->max_mac_addrs = 1;
	info->min_mtu = RTE_ETHER_MIN_MTU;
	info->max_mtu = UINT16_MAX;
	info->max_rx_pktlen = UINT16_MAX + FRAME_OVERHEAD;
	info->max_lro_pkt_size = SLUICE_MAX_FRAME;
	info->speed_capa = RTE_ETH_LINK_SPEED_10G;
	info->rx_offload_capa = rx_offload_capabilities(args);
	info->tx_offload_capa = TX_OFFLOADS;
	info->flow_type_rss_offloads = PMD_RSS_TYPES;
	info->hash_key_size = PMD_RSS_KEY_SIZE;
	return 0;
}

/* Behind a socket, only a front end of a config-space=1 port can read this. */
static void
publish_net_config(struct rte_eth_dev *dev, bool started)
{
	const struct pmd_port *port = pmd_port_of(dev);
	const struct sluice_net_config config = {
		.mac = dev->data->mac_addrs[0],
		.mtu = dev->data->mtu,
		.pairs = RTE_MIN(port->args.queues, SLUICE_MAX_PAIRS),
		.link_up = started,
	};

	if (sluice_path_is_vduse(port->args.path))
		pmd_devargs_publish(&port->args, port->device, started);
	else
		sluice_port_set_net_config(port->device, &config);
}

/* The socket appears here and not at probe, as it does with the stock driver. */
static int
port_configure(struct rte_eth_dev *dev)
{
	struct pmd_port *port = pmd_port_of(dev);
	int ret;

	ret = pmd_rss_configure(dev, &dev->data->dev_conf.rx_adv_conf.rss_conf);
	if (ret == 0)
		ret = pmd_queues_configure(dev);
	if (ret == 0)
		ret = pmd_interrupts_configure(dev);
	if (ret != 0)
		return ret;

	/* ethdev has replaced "no MTU given" by 1500, so only another value shows a choice. */
	if (dev->data->mtu != RTE_ETHER_MTU)
		port->mtu_chosen = true;
	publish_net_config(dev, false);
	return sluice_port_open(port->device);
}

/* The devarg invites large frames, but it takes the application to keep them whole. */
static void
hint_at_lro(struct rte_eth_dev *dev)
{
	struct pmd_port *port = pmd_port_of(dev);

	if (port->lro_hinted || !(port->args.options & PMD_OPTION_TSO) ||
	    !(rx_offload_capabilities(&port->args) & RTE_ETH_RX_OFFLOAD_TCP_LRO) ||
	    (port->args.queue_flags & (SLUICE_QUEUE_LRO | SLUICE_QUEUE_LEGACY_FLAGS)) ||
	    (dev->data->dev_conf.rxmode.offloads & RTE_ETH_RX_OFFLOAD_TCP_LRO))
		return;
	port->lro_hinted = true;
	PMD_LOG(NOTICE, dev->data->name,
		"tso=1 without the Rx offload TCP_LRO, so the guest's large frames are cut in "
		"software; enable it, or add lro=1, to receive them whole");
}

static int
port_start(struct rte_eth_dev *dev)
{
	hint_at_lro(dev);
	pmd_queues_start(dev);
	publish_net_config(dev, true);
	return 0;
}

/* The guest stays connected and keeps its rings. */
static int
port_stop(struct rte_eth_dev *dev)
{
	pmd_queues_stop(dev);
	publish_net_config(dev, false);
	return 0;
}

/* Other threads lose sight of the port first. Destroying the device waits for its callback. */
static int
port_close(struct rte_eth_dev *dev)
{
	if (!pmd_is_primary())
		return 0;
	pmd_port_publish(dev->data->port_id, NULL);
	pmd_interrupts_release(dev);
	sluice_port_destroy(pmd_port_of(dev)->device);
	pmd_queues_release(dev);
	return 0;
}

/* Events keep the link up to date. */
static int
link_update(struct rte_eth_dev *dev __rte_unused, int wait __rte_unused)
{
	return 0;
}

static int
set_mtu(struct rte_eth_dev *dev, uint16_t mtu)
{
	pmd_port_of(dev)->mtu_chosen = true;
	dev->data->mtu = mtu;
	pmd_rx_queues_refresh(dev);
	publish_net_config(dev, dev->data->dev_started);
	return 0;
}

static int
set_mac(struct rte_eth_dev *dev, struct rte_ether_addr *mac)
{
	dev->data->mac_addrs[0] = *mac;
	publish_net_config(dev, dev->data->dev_started);
	return 0;
}

static int
set_filter(struct rte_eth_dev *dev, bool promiscuous, bool all_multicast)
{
	dev->data->promiscuous = promiscuous;
	dev->data->all_multicast = all_multicast;
	pmd_rx_queues_refresh(dev);
	return 0;
}

static int
promiscuous_enable(struct rte_eth_dev *dev)
{
	return set_filter(dev, true, dev->data->all_multicast);
}

static int
promiscuous_disable(struct rte_eth_dev *dev)
{
	return set_filter(dev, false, dev->data->all_multicast);
}

static int
all_multicast_enable(struct rte_eth_dev *dev)
{
	return set_filter(dev, dev->data->promiscuous, true);
}

static int
all_multicast_disable(struct rte_eth_dev *dev)
{
	return set_filter(dev, dev->data->promiscuous, false);
}

static int
set_vlan_offloads(struct rte_eth_dev *dev, int changed __rte_unused)
{
	pmd_rx_queues_refresh(dev);
	return 0;
}

int
rte_pmd_sluice_set_guest_offloads(uint16_t port_id, bool on)
{
	const struct pmd_port *port = pmd_port_lock(port_id);

	if (port == NULL)
		return -ENODEV;
	sluice_port_guest_offloads(port->device, on);
	pmd_port_unlock();
	return 0;
}

static int
port_dump(struct rte_eth_dev *dev, FILE *out)
{
	sluice_port_dump(pmd_port_of(dev)->device, out);
	return 0;
}

/* These touch only shared memory, or ask the primary process. */
#define OPS_OF_ANY_PROCESS \
	.dev_close = port_close, .dev_infos_get = port_info, .link_update = link_update, \
	.rxq_info_get = pmd_rx_queue_info, .txq_info_get = pmd_tx_queue_info, \
	.rss_hash_conf_get = pmd_rss_query, .stats_get = pmd_stats, \
	.stats_reset = pmd_counters_reset, .xstats_get = pmd_xstats, \
	.xstats_get_names = pmd_xstats_names, .xstats_reset = pmd_counters_reset

const struct eth_dev_ops pmd_secondary_ops = {OPS_OF_ANY_PROCESS};

const struct eth_dev_ops pmd_primary_ops = {
	OPS_OF_ANY_PROCESS,
	.dev_configure = port_configure,
	.dev_start = port_start,
	.dev_stop = port_stop,
	.mtu_set = set_mtu,
	.mac_addr_set = set_mac,
	.promiscuous_enable = promiscuous_enable,
	.promiscuous_disable = promiscuous_disable,
	.allmulticast_enable = all_multicast_enable,
	.allmulticast_disable = all_multicast_disable,
	.vlan_offload_set = set_vlan_offloads,
	.rss_hash_update = pmd_rss_configure,
	.eth_dev_priv_dump = port_dump,

	.rx_queue_setup = pmd_rx_queue_setup,
	.tx_queue_setup = pmd_tx_queue_setup,
	.rx_queue_release = pmd_rx_queue_release,
	.tx_queue_release = pmd_tx_queue_release,
	.rx_queue_start = pmd_rx_queue_start,
	.tx_queue_start = pmd_tx_queue_start,
	.rx_queue_stop = pmd_rx_queue_stop,
	.tx_queue_stop = pmd_tx_queue_stop,
	.rx_burst_mode_get = pmd_rx_burst_mode,
	.tx_burst_mode_get = pmd_tx_burst_mode,
	.rx_queue_intr_enable = pmd_interrupt_enable,
	.rx_queue_intr_disable = pmd_interrupt_disable,
	.get_monitor_addr = pmd_monitor_address,
	.tx_done_cleanup = pmd_tx_done_cleanup,
};

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "port.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include <rte_dev.h>
#include <rte_errno.h>
#include <rte_malloc.h>

#include <rte_pmd_sluice.h>

#include "af_packet.h"
#include "common/grace.h"
#include "common/mac.h"
#include "common/report.h"
#include "common/wakeup.h"
#include "mbufs.h"
#include "nic_pools.h"
#include "stream.h"

/* What a frame has beyond the MTU. */
#define FRAMING (RTE_ETHER_HDR_LEN + RTE_ETHER_CRC_LEN)
/* The largest MTU whose frames fit one mbuf, even with two tags. */
#define ONE_MBUF_MTU (RTE_MBUF_DEFAULT_DATAROOM - FRAMING - 2 * RTE_VLAN_HLEN)

struct port ports[MAX_PORTS];
uint64_t ports_attached;
_Atomic uint64_t ports_up;
_Atomic uint32_t route_generation __rte_cache_aligned = 1;

static uint64_t ports_open;
static _Atomic uint64_t ports_fallen;
/* Orders link updates from the driver's thread and ours, and guards `vhost` against the former. */
static pthread_mutex_t link_lock = PTHREAD_MUTEX_INITIALIZER;

void
invalidate_routes(void)
{
	/* Odd numbers only: a route that was never filled in has generation 0. */
	route_generation += 2;
}

/* Links */

/* Bring `ports_up` up to date. Return whether the link has just gone down. */
static bool
read_link(struct port *port)
{
	uint64_t counters[SLUICE_PORT_COUNTERS];
	struct sluice_port_status status;
	const uint64_t bit = port_bit(port->id);

	sluice_port_status(port->vhost, &status);
	if (!status.link_up)
		return (atomic_fetch_and(&ports_up, ~bit) & bit) != 0;
	sluice_port_counters(port->vhost, counters);
	port->session = port->connections_cleared + counters[SLUICE_CONNECTIONS];
	ports_up |= bit;
	return false;
}

static void
refresh_link(struct port *port)
{
	bool fell;

	pthread_mutex_lock(&link_lock);
	fell = port->vhost != NULL && read_link(port);
	pthread_mutex_unlock(&link_lock);
	invalidate_routes();
	if (fell) {
		/*
		 * The driver admits no other guest until we return. So a burst that began under
		 * this one can neither take its successor's frames nor hand it this one's.
		 */
		grace_wait();
		ports_fallen |= port_bit(port->id);
	}
	wake_main_thread();
}

static int
link_changed(uint16_t id, enum rte_eth_event_type type __rte_unused, void *arg __rte_unused,
	     void *result __rte_unused)
{
	if (id < MAX_PORTS)
		refresh_link(&ports[id]);
	return 0;
}

static void
set_vhost(struct port *port, struct sluice_port *vhost)
{
	pthread_mutex_lock(&link_lock);
	port->vhost = vhost;
	ports_up &= ~port_bit(port->id);
	pthread_mutex_unlock(&link_lock);
}

uint64_t
ports_take_fallen(void)
{
	return atomic_exchange(&ports_fallen, 0);
}

void
port_clear_stats(struct port *port)
{
	uint64_t before[SLUICE_PORT_COUNTERS] = {0}, after[SLUICE_PORT_COUNTERS] = {0};

	pthread_mutex_lock(&link_lock);
	if (port->vhost != NULL)
		sluice_port_counters(port->vhost, before);
	rte_eth_xstats_reset(port->id);
	rte_eth_stats_reset(port->id);
	if (port->vhost != NULL)
		sluice_port_counters(port->vhost, after);
	port->connections_cleared += before[SLUICE_CONNECTIONS] - after[SLUICE_CONNECTIONS];
	pthread_mutex_unlock(&link_lock);
}

uint64_t
ports_update_nodes(void)
{
	struct sluice_port_status status;
	uint64_t moved = 0;
	struct port *port;

	PORT_FOREACH(port, ports_attached & ports_up) {
		if (port->vhost == NULL)
			continue;
		sluice_port_status(port->vhost, &status);
		if (status.numa_node >= 0 && status.numa_node != port->node) {
			port->node = status.numa_node;
			moved |= port_bit(port->id);
		}
	}
	return moved;
}

/* Shapes */

static struct rte_eth_dev_info
device_info(uint16_t id)
{
	struct rte_eth_dev_info info;

	if (rte_eth_dev_info_get(id, &info) != 0)
		info = (struct rte_eth_dev_info){.driver_name = ""};
	return info;
}

/* Frames go from guest to guest as they came, however long or unfinished. */
static void
shape_vhost(struct rte_eth_conf *conf, const struct rte_eth_dev_info *info)
{
	conf->rxmode.mtu = info->max_mtu;
	conf->rxmode.offloads = RTE_ETH_RX_OFFLOAD_SCATTER | RTE_ETH_RX_OFFLOAD_TCP_CKSUM |
				RTE_ETH_RX_OFFLOAD_UDP_CKSUM | RTE_ETH_RX_OFFLOAD_TCP_LRO;
}

/* A driver that leaves `max_mtu` as ethdev set it gives only the length of its longest frame. */
static uint32_t
largest_mtu(const struct rte_eth_dev_info *info)
{
	if (info->max_mtu != UINT16_MAX && info->max_mtu < info->max_rx_pktlen)
		return info->max_mtu;
	return info->max_rx_pktlen - FRAMING;
}

static void
shape_nic(struct rte_eth_conf *conf, const struct rte_eth_dev_info *info, uint16_t rx_queues)
{
	conf->rxmode.mtu = RTE_MIN(settings.max_pkt_len - FRAMING, largest_mtu(info));
	if ((info->tx_offload_capa & RTE_ETH_TX_OFFLOAD_MULTI_SEGS) == 0)
		conf->rxmode.mtu = RTE_MIN(conf->rxmode.mtu, (uint32_t)ONE_MBUF_MTU);
	if (conf->rxmode.mtu > ONE_MBUF_MTU)
		conf->rxmode.offloads = RTE_ETH_RX_OFFLOAD_SCATTER;
	if (rx_queues > 1 && info->flow_type_rss_offloads != 0) {
		conf->rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
		conf->rx_adv_conf.rss_conf.rss_hf =
			info->flow_type_rss_offloads &
			(RTE_ETH_RSS_IP | RTE_ETH_RSS_TCP | RTE_ETH_RSS_UDP);
	}
}

struct port_shape
port_plain_shape(const struct port *port)
{
	const struct rte_eth_dev_info info = device_info(port->id);
	struct port_shape shape = {
		.conf.txmode.offloads = RTE_ETH_TX_OFFLOAD_MULTI_SEGS,
		.conf.intr_conf.rxq = settings.sleep,
		.rx_queues = RTE_MIN(settings.rx_queues, info.max_rx_queues),
		.tx_queues = RTE_MIN(settings.tx_queues, info.max_tx_queues),
		.rx_descriptors = settings.rx_descriptors,
		.tx_descriptors = settings.tx_descriptors,
	};

	if (rte_pmd_sluice_port(port->id) != NULL)
		shape_vhost(&shape.conf, &info);
	else
		shape_nic(&shape.conf, &info, shape.rx_queues);
	shape.conf.rxmode.offloads &= info.rx_offload_capa;
	shape.conf.txmode.offloads &= info.tx_offload_capa;
	return shape;
}

static unsigned int
shape_mbufs(const struct port *port, const struct port_shape *shape)
{
	if (rte_pmd_sluice_port(port->id) != NULL || af_packet_is_link(port->id))
		return 0;
	return shape->rx_queues * shape->rx_descriptors + shape->tx_queues * shape->tx_descriptors;
}

unsigned int
ports_reserved_mbufs(void)
{
	unsigned int total = 0;
	struct port *port;

	PORT_FOREACH(port, ports_open)
		total += port->reserved_mbufs;
	return total;
}

/* Queues */

static void
free_queues(struct port *port)
{
	for (uint16_t queue = 0; queue < port->rx_queues; queue++)
		rte_pktmbuf_free(port->streams[queue].held);
	rte_free(port->streams);
	rte_free(port->tx_locks);
	port->streams = NULL;
	port->tx_locks = NULL;
	port->rx_queues = 0;
	port->tx_queues = 0;
}

/* Streams stay where they are, and on their cores, unless their number changes. */
static int
allocate_queues(struct port *port, const struct port_shape *shape)
{
	if (port->rx_queues == shape->rx_queues && port->tx_queues == shape->tx_queues)
		return 0;
	free_queues(port);
	port->streams = rte_calloc(NULL, shape->rx_queues, sizeof(*port->streams), 0);
	port->tx_locks = rte_calloc(NULL, shape->tx_queues, sizeof(*port->tx_locks), 0);
	if (port->streams == NULL || port->tx_locks == NULL)
		return -ENOMEM;
	port->rx_queues = shape->rx_queues;
	port->tx_queues = shape->tx_queues;
	for (uint16_t queue = 0; queue < port->rx_queues; queue++) {
		port->streams[queue].port = port->id;
		port->streams[queue].queue = queue;
	}
	for (uint16_t queue = 0; queue < port->tx_queues; queue++)
		rte_spinlock_init(&port->tx_locks[queue].lock);
	return 0;
}

static int
start_device(struct port *port, struct port_shape shape)
{
	struct rte_eth_rxconf rx = device_info(port->id).default_rxconf;
	struct rte_mempool *pool =
		port->kernel != NULL ? af_packet_rx_pool(port->kernel) : mbufs_pool(port->node);
	const int node = rte_eth_dev_socket_id(port->id);
	int rc;

	/* One full queue must not hold up the NIC's others. */
	rx.rx_drop_en = 1;
	rc = rte_eth_dev_configure(port->id, shape.rx_queues, shape.tx_queues, &shape.conf);
	if (rc == 0)
		rc = rte_eth_dev_adjust_nb_rx_tx_desc(port->id, &shape.rx_descriptors,
						      &shape.tx_descriptors);
	for (uint16_t queue = 0; rc == 0 && queue < shape.rx_queues; queue++)
		rc = rte_eth_rx_queue_setup(port->id, queue, shape.rx_descriptors, node, &rx,
					    shape.rx_pools[queue] != NULL ? shape.rx_pools[queue] :
									    pool);
	for (uint16_t queue = 0; rc == 0 && queue < shape.tx_queues; queue++)
		rc = rte_eth_tx_queue_setup(port->id, queue, shape.tx_descriptors, node, NULL);
	if (rc == 0)
		rc = rte_eth_dev_start(port->id);
	port->interrupts = shape.conf.intr_conf.rxq != 0;
	return rc;
}

static int
start_port(struct port *port, const struct port_shape *shape)
{
	struct port_shape polled = *shape;
	int rc = allocate_queues(port, shape);

	if (rc != 0)
		return rc;
	rc = start_device(port, *shape);
	if (rc != 0 && shape->conf.intr_conf.rxq && port->vhost == NULL) {
		polled.conf.intr_conf.rxq = 0;
		rc = start_device(port, polled);
	}
	if (rc == 0 && port->kernel != NULL)
		rc = af_packet_start(port->kernel, port->rx_queues);
	return rc;
}

static void
stop_port(struct port *port)
{
	if (port->rx_queues == 0)
		return;
	if (port->kernel != NULL)
		af_packet_stop(port->kernel);
	rte_eth_dev_stop(port->id);
}

int
port_reshape(struct port *port, const struct port_shape *shape)
{
	const uint64_t tx_offloads = shape->conf.txmode.offloads;
	char name[RTE_ETH_NAME_MAX_LEN] = "";
	int rc;

	stop_port(port);
	port->reserved_mbufs = shape_mbufs(port, shape);
	rc = mbufs_check(settings.burst, ports_reserved_mbufs()) == 0 ? start_port(port, shape) :
									-ENOBUFS;
	if (rc != 0) {
		free_queues(port);
		port->reserved_mbufs = 0;
		rte_eth_dev_get_name_by_port(port->id, name);
		return fail("cannot start port %u (%s): %s", port->id, name, rte_strerror(-rc));
	}
	port->resting = false;
	port->takes_chains = (tx_offloads & RTE_ETH_TX_OFFLOAD_MULTI_SEGS) != 0;
	port->scatters = (shape->conf.rxmode.offloads & RTE_ETH_RX_OFFLOAD_SCATTER) != 0;
	port->has_pools = (shape->conf.rxmode.mq_mode & RTE_ETH_MQ_RX_VMDQ_FLAG) != 0;
	port->max_frame = RTE_ETHER_HDR_LEN + (port->kernel != NULL ? af_packet_mtu(port->kernel) :
								      shape->conf.rxmode.mtu);
	/* A driver that has no such setting does not filter either. */
	if (port->has_pools)
		rte_eth_promiscuous_disable(port->id);
	else
		rte_eth_promiscuous_enable(port->id);
	refresh_link(port);
	return 0;
}

/* Opening and closing */

static int
open_port(struct port *port)
{
	struct rte_ether_addr address = {0};
	struct port_shape shape;

	ports_open |= port_bit(port->id);
	rte_eth_macaddr_get(port->id, &address);
	port->mac = mac_from_ether(&address);
	port->node = rte_eth_dev_socket_id(port->id);
	port->vlan = 0;
	set_vhost(port, rte_pmd_sluice_port(port->id));
	if (port->vhost == NULL)
		ports_up |= port_bit(port->id);
	if (af_packet_is_link(port->id)) {
		port->kernel = af_packet_open(port->id);
		if (port->kernel == NULL)
			return -1;
	}
	shape = port_plain_shape(port);
	if (shape.rx_queues < settings.rx_queues)
		notice("port %u has only %u Rx queues", port->id, shape.rx_queues);
	if (port->vhost == NULL && port->kernel == NULL &&
	    shape.conf.rxmode.mtu + FRAMING < settings.max_pkt_len)
		notice("port %u takes frames of only %u bytes", port->id,
		       shape.conf.rxmode.mtu + FRAMING);
	return port_reshape(port, &shape);
}

static void
close_device(uint16_t id)
{
	struct rte_device *device = device_info(id).device;

	rte_eth_dev_close(id);
	if (device != NULL && rte_eth_find_next_of(0, device) == RTE_MAX_ETHPORTS)
		rte_dev_remove(device);
}

void
port_close(struct port *port)
{
	stop_port(port);
	set_vhost(port, NULL);
	if (port->kernel != NULL)
		af_packet_restore(port->kernel);
	close_device(port->id);
	af_packet_free(port->kernel);
	free_queues(port);
	port->kernel = NULL;
	port->reserved_mbufs = 0;
	port->has_pools = false;
	ports_open &= ~port_bit(port->id);
}

/* The ports that have been probed and not opened. Those that cannot be used are closed. */
static uint64_t
find_new_ports(void)
{
	uint64_t found = 0;
	uint16_t id;

	RTE_ETH_FOREACH_DEV(id) {
		if (id < MAX_PORTS) {
			found |= port_bit(id);
			continue;
		}
		notice("closing port %u: the switch has room for %u", id, MAX_PORTS);
		close_device(id);
	}
	return found & ~ports_open;
}

/* Open all of them or none. */
static int
open_ports(uint64_t set)
{
	struct port *port;
	int rc = 0;

	PORT_FOREACH(port, set)
		rc = rc != 0 ? rc : open_port(port);
	if (rc != 0) {
		PORT_FOREACH(port, set)
			port_close(port);
	}
	return rc;
}

int
ports_start(void)
{
	const uint64_t found = find_new_ports();
	unsigned int reserved = 0;
	struct port *port;

	for (unsigned int id = 0; id < MAX_PORTS; id++)
		ports[id].id = id;
	PORT_FOREACH(port, found) {
		const struct port_shape plain = port_plain_shape(port);
		const struct port_shape pooled = nic_pools_shape(port);

		reserved += RTE_MAX(shape_mbufs(port, &plain), shape_mbufs(port, &pooled));
	}
	if (mbufs_create(reserved) != 0)
		return -1;
	if (rte_eth_dev_callback_register(RTE_ETH_ALL, RTE_ETH_EVENT_INTR_LSC, link_changed,
					  NULL) != 0)
		return fail("cannot follow link changes: out of memory");
	if (open_ports(found) != 0)
		return -1;
	ports_attached = found;
	return 0;
}

uint64_t
ports_probe(const char *devargs)
{
	uint64_t found;

	if (rte_eth_dev_count_total() == RTE_MAX_ETHPORTS) {
		fail("cannot attach '%s': all %u ports of this DPDK build are in use", devargs,
		     RTE_MAX_ETHPORTS);
		return 0;
	}
	found = rte_dev_probe(devargs) == 0 ? find_new_ports() : 0;
	if (found == 0) {
		fail("cannot attach '%s'; name a new network device, such as "
		     "net_sluice9,iface=PATH or 0000:03:00.0",
		     devargs);
		return 0;
	}
	return open_ports(found) == 0 ? found : 0;
}

void
ports_close(void)
{
	struct port *port;

	ports_attached = 0;
	/* A NIC must be done with guests' buffers before their front ends hear that we have left.
	 */
	PORT_FOREACH(port, settings.zero_copy ? ports_open : 0) {
		if (port->has_pools)
			port_close(port);
	}
	/* Otherwise sockets go first: a NIC may be slow to stop, and a supervisor quick to kill. */
	PORT_FOREACH(port, ports_open) {
		if (port->vhost != NULL)
			port_close(port);
	}
	PORT_FOREACH(port, ports_open)
		port_close(port);
}

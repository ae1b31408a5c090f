/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Rx and Tx queues: set-up, start and stop, and how offloads become queue flags. */

#include <errno.h>

#include <rte_malloc.h>
#include <rte_string_fns.h>

#include "pmd.h"

static const enum sluice_direction directions[] = {SLUICE_DEQUEUE, SLUICE_ENQUEUE};

static void **
queue_slot(const struct rte_eth_dev *dev, enum sluice_direction direction, uint16_t index)
{
	return &(direction == SLUICE_DEQUEUE ? dev->data->rx_queues : dev->data->tx_queues)[index];
}

static uint8_t *
queue_state(const struct rte_eth_dev *dev, enum sluice_direction direction, uint16_t index)
{
	struct rte_eth_dev_data *data = dev->data;

	return &(direction == SLUICE_DEQUEUE ? data->rx_queue_state : data->tx_queue_state)[index];
}

/* A guest sends no FCS, but applications leave room for one, and OVS lets a frame fill it. */
#define UNTAGGED_OVERHEAD (RTE_ETHER_HDR_LEN + RTE_ETHER_CRC_LEN)

/*
 * Enabling the checksum offloads is no sign that an application understands an unfinished checksum:
 * OVS 3.1 enables them and would forward one as it is. So checksums are finished in software unless
 * the application takes unfinished frames by name, with LRO, partial-csum or legacy-ol-flags.
 */
static struct sluice_queue_config
rx_config(const struct rte_eth_dev *dev)
{
	const struct pmd_port *port = pmd_port_of(dev);
	const uint64_t offloads = dev->data->dev_conf.rxmode.offloads;
	struct sluice_queue_config config = {
		.flags = port->args.queue_flags,
		.max_frame = port->mtu_chosen ? dev->data->mtu + UNTAGGED_OVERHEAD : 0,
		.mbuf_port = dev->data->port_id,
	};

	/* These two serve OVS, which aborts on an unfinished frame whose tags it does not parse. */
	if (config.flags & (SLUICE_QUEUE_LRO | SLUICE_QUEUE_LEGACY_FLAGS))
		config.flags |= SLUICE_QUEUE_ONE_TAG;
	if (offloads & RTE_ETH_RX_OFFLOAD_TCP_LRO)
		config.flags |= SLUICE_QUEUE_LRO | SLUICE_QUEUE_PARTIAL_CSUM;
	if (offloads & RTE_ETH_RX_OFFLOAD_VLAN_STRIP)
		config.flags |= SLUICE_QUEUE_VLAN_STRIP;
	return config;
}

static uint32_t
rx_work(const struct rte_eth_dev_data *data)
{
	uint32_t work = 0;

	if (!data->promiscuous)
		work |= PMD_RX_FILTER | (data->all_multicast ? 0 : PMD_RX_FILTER_MULTICAST);
	if (data->dev_conf.rxmode.offloads & RTE_ETH_RX_OFFLOAD_RSS_HASH)
		work |= PMD_RX_HASH;
	return work;
}

/*
 * As with the stock driver, an mbuf's requests are honoured whichever offloads were enabled. Plain
 * mbufs are freed in bulk with or without the promise of fast free, which testpmd makes by default
 * and breaks when it clones.
 */
static struct sluice_queue_config
tx_config(const struct rte_eth_dev *dev)
{
	return (struct sluice_queue_config){.flags = pmd_port_of(dev)->args.queue_flags |
						     SLUICE_QUEUE_FREE};
}

/* Start a queue that has been set up, or give a running one the port's present settings. */
static void
start_queue(struct rte_eth_dev *dev, enum sluice_direction direction, uint16_t index)
{
	struct pmd_queue *q = *queue_slot(dev, direction, index);
	const struct sluice_queue_config config =
		direction == SLUICE_DEQUEUE ? rx_config(dev) : tx_config(dev);

	if (direction == SLUICE_DEQUEUE)
		__atomic_store_n(&q->rx_work, rx_work(dev->data), __ATOMIC_RELAXED);
	sluice_queue_start(q->queue, &config);
	*queue_state(dev, direction, index) = RTE_ETH_QUEUE_STATE_STARTED;
}

static void
stop_queue(struct rte_eth_dev *dev, enum sluice_direction direction, uint16_t index)
{
	const struct pmd_queue *q = *queue_slot(dev, direction, index);

	if (q != NULL)
		sluice_queue_stop(q->queue);
	*queue_state(dev, direction, index) = RTE_ETH_QUEUE_STATE_STOPPED;
}

static void
release_queue(struct rte_eth_dev *dev, enum sluice_direction direction, uint16_t index)
{
	void **slot = queue_slot(dev, direction, index);

	rte_free(*slot);
	*slot = NULL;
}

static struct pmd_queue *
setup_queue(struct rte_eth_dev *dev, enum sluice_direction direction, uint16_t index,
	    unsigned int socket)
{
	struct pmd_port *port = pmd_port_of(dev);
	struct pmd_queue *q;

	q = rte_zmalloc_socket(dev->data->name, sizeof(*q), RTE_CACHE_LINE_SIZE, (int)socket);
	if (q == NULL) {
		PMD_LOG(ERR, dev->data->name, "no memory for queue %u on socket %d", index,
			(int)socket);
		return NULL;
	}
	q->port = port;
	/* Configuring the port has created it. */
	q->queue = sluice_port_queue(port->device, direction, index);
	*queue_slot(dev, direction, index) = q;
	return q;
}

static void
each_queue(struct rte_eth_dev *dev,
	   void (*action)(struct rte_eth_dev *dev, enum sluice_direction direction, uint16_t index))
{
	for (size_t d = 0; d < RTE_DIM(directions); d++)
		for (uint16_t i = 0; i < pmd_queue_count(dev, directions[d]); i++)
			action(dev, directions[d], i);
}

/* Create the library's queues, which outlive ethdev's, and spread the guest's rings over them. */
static int
configure_direction(struct rte_eth_dev *dev, enum sluice_direction direction)
{
	struct pmd_port *port = pmd_port_of(dev);
	const uint16_t count = pmd_queue_count(dev, direction);

	for (uint16_t i = port->queues_used[direction]; i < count; i++) {
		if (sluice_port_queue(port->device, direction, i) == NULL)
			return -errno;
		__atomic_store_n(&port->queues_used[direction], i + 1, __ATOMIC_RELAXED);
	}
	return sluice_port_spread(port->device, direction, count);
}

int
pmd_queues_configure(struct rte_eth_dev *dev)
{
	int ret = configure_direction(dev, SLUICE_DEQUEUE);

	return ret != 0 ? ret : configure_direction(dev, SLUICE_ENQUEUE);
}

static void
start_unless_deferred(struct rte_eth_dev *dev, enum sluice_direction direction, uint16_t index)
{
	const struct pmd_queue *q = *queue_slot(dev, direction, index);

	if (q != NULL && !q->deferred_start)
		start_queue(dev, direction, index);
}

void
pmd_queues_start(struct rte_eth_dev *dev)
{
	const uint64_t offloads = dev->data->dev_conf.rxmode.offloads;

	dev->data->scattered_rx = !(pmd_port_of(dev)->args.queue_flags & SLUICE_QUEUE_LINEAR);
	dev->data->lro = (offloads & RTE_ETH_RX_OFFLOAD_TCP_LRO) != 0;
	each_queue(dev, start_unless_deferred);
}

void
pmd_queues_stop(struct rte_eth_dev *dev)
{
	each_queue(dev, stop_queue);
}

void
pmd_queues_release(struct rte_eth_dev *dev)
{
	each_queue(dev, release_queue);
}

void
pmd_rx_queues_refresh(struct rte_eth_dev *dev)
{
	for (uint16_t i = 0; i < dev->data->nb_rx_queues; i++)
		if (dev->data->rx_queue_state[i] == RTE_ETH_QUEUE_STATE_STARTED)
			start_queue(dev, SLUICE_DEQUEUE, i);
}

/* The guest sizes the rings, so `descriptors` is only kept to be reported. */
int
pmd_rx_queue_setup(struct rte_eth_dev *dev, uint16_t index, uint16_t descriptors,
		   unsigned int socket, const struct rte_eth_rxconf *conf, struct rte_mempool *pool)
{
	struct pmd_queue *q = setup_queue(dev, SLUICE_DEQUEUE, index, socket);

	if (q == NULL)
		return -ENOMEM;
	q->pool = pool;
	q->descriptors = descriptors;
	q->deferred_start = conf->rx_deferred_start;
	return 0;
}

int
pmd_tx_queue_setup(struct rte_eth_dev *dev, uint16_t index, uint16_t descriptors,
		   unsigned int socket, const struct rte_eth_txconf *conf)
{
	struct pmd_queue *q = setup_queue(dev, SLUICE_ENQUEUE, index, socket);

	if (q == NULL)
		return -ENOMEM;
	q->descriptors = descriptors;
	q->deferred_start = conf->tx_deferred_start;
	return 0;
}

void
pmd_rx_queue_release(struct rte_eth_dev *dev, uint16_t index)
{
	release_queue(dev, SLUICE_DEQUEUE, index);
}

void
pmd_tx_queue_release(struct rte_eth_dev *dev, uint16_t index)
{
	release_queue(dev, SLUICE_ENQUEUE, index);
}

int
pmd_rx_queue_start(struct rte_eth_dev *dev, uint16_t index)
{
	start_queue(dev, SLUICE_DEQUEUE, index);
	return 0;
}

int
pmd_tx_queue_start(struct rte_eth_dev *dev, uint16_t index)
{
	start_queue(dev, SLUICE_ENQUEUE, index);
	return 0;
}

int
pmd_rx_queue_stop(struct rte_eth_dev *dev, uint16_t index)
{
	stop_queue(dev, SLUICE_DEQUEUE, index);
	return 0;
}

int
pmd_tx_queue_stop(struct rte_eth_dev *dev, uint16_t index)
{
	stop_queue(dev, SLUICE_ENQUEUE, index);
	return 0;
}

void
pmd_rx_queue_info(struct rte_eth_dev *dev, uint16_t index, struct rte_eth_rxq_info *info)
{
	const struct pmd_queue *q = dev->data->rx_queues[index];

	info->mp = q->pool;
	info->nb_desc = q->descriptors;
	info->rx_buf_size = rte_pktmbuf_data_room_size(q->pool) - RTE_PKTMBUF_HEADROOM;
	info->scattered_rx = dev->data->scattered_rx;
	info->conf.offloads = dev->data->dev_conf.rxmode.offloads;
	info->conf.rx_deferred_start = q->deferred_start;
}

void
pmd_tx_queue_info(struct rte_eth_dev *dev, uint16_t index, struct rte_eth_txq_info *info)
{
	const struct pmd_queue *q = dev->data->tx_queues[index];

	info->nb_desc = q->descriptors;
	info->conf.offloads = dev->data->dev_conf.txmode.offloads;
	info->conf.tx_deferred_start = q->deferred_start;
}

static int
burst_mode(const struct pmd_queue *q, struct rte_eth_burst_mode *mode)
{
	if (q == NULL)
		return -EINVAL;
	mode->flags = RTE_ETH_BURST_FLAG_PER_QUEUE;
	rte_strlcpy(mode->info, sluice_queue_routine(q->queue), sizeof(mode->info));
	return 0;
}

int
pmd_rx_burst_mode(struct rte_eth_dev *dev, uint16_t index, struct rte_eth_burst_mode *mode)
{
	return burst_mode(dev->data->rx_queues[index], mode);
}

int
pmd_tx_burst_mode(struct rte_eth_dev *dev, uint16_t index, struct rte_eth_burst_mode *mode)
{
	return burst_mode(dev->data->tx_queues[index], mode);
}

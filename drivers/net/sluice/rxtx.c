/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The data path. Unless the application asks for more, a burst is one jump into the device. */

#include <errno.h>

#include <rte_branch_prediction.h>
#include <rte_power_intrinsics.h>

#include "pmd.h"

static bool
passes_filter(const struct pmd_port *port, uint32_t work, const struct rte_mbuf *m)
{
	struct rte_ether_addr copy;
	const struct rte_ether_addr *to = rte_pktmbuf_read(m, 0, sizeof(copy), &copy);

	if (to == NULL)
		return false;
	if (rte_is_unicast_ether_addr(to))
		return rte_is_same_ether_addr(to, port->data->mac_addrs);
	return !(work & PMD_RX_FILTER_MULTICAST) || rte_is_broadcast_ether_addr(to);
}

static __rte_noinline uint16_t
rx_burst_with_work(const struct pmd_queue *q, struct rte_mbuf **packets, uint16_t count,
		   uint32_t work)
{
	const uint16_t received = sluice_dequeue(q->queue, q->pool, packets, count);
	uint16_t kept = 0;

	for (uint16_t i = 0; i < received; i++) {
		struct rte_mbuf *m = packets[i];

		if ((work & PMD_RX_FILTER) && !passes_filter(q->port, work, m)) {
			rte_pktmbuf_free(m);
			continue;
		}
		if (work & PMD_RX_HASH)
			pmd_rss_hash(q->port, m);
		packets[kept++] = m;
	}
	if (kept != received)
		__atomic_fetch_add(&q->port->filtered, received - kept, __ATOMIC_RELAXED);
	return kept;
}

static uint16_t
rx_burst(void *rx_queue, struct rte_mbuf **packets, uint16_t count)
{
	const struct pmd_queue *q = rx_queue;
	const uint32_t work = __atomic_load_n(&q->rx_work, __ATOMIC_RELAXED);

	if (unlikely(work != 0))
		return rx_burst_with_work(q, packets, count, work);
	return sluice_dequeue(q->queue, q->pool, packets, count);
}

static uint16_t
tx_burst(void *tx_queue, struct rte_mbuf **packets, uint16_t count)
{
	const struct pmd_queue *q = tx_queue;

	return sluice_enqueue(q->queue, packets, count);
}

static compat_queue_count
rx_queue_count(void *rx_queue)
{
	const struct pmd_queue *q = rx_queue;

	return (compat_queue_count)sluice_queue_pending(q->queue, PMD_MAX_RING_SIZE);
}

/* `offered` if the guest has filled the entry that far ahead, or else `withheld`. */
static int
descriptor_status(const struct pmd_queue *q, uint16_t offset, int offered, int withheld)
{
	if (offset >= PMD_MAX_RING_SIZE)
		return -EINVAL;
	return sluice_queue_pending(q->queue, offset + 1) > offset ? offered : withheld;
}

static int
rx_descriptor_status(void *rx_queue, uint16_t offset)
{
	return descriptor_status(rx_queue, offset, RTE_ETH_RX_DESC_DONE, RTE_ETH_RX_DESC_AVAIL);
}

static int
tx_descriptor_status(void *tx_queue, uint16_t offset)
{
	return descriptor_status(tx_queue, offset, RTE_ETH_TX_DESC_DONE, RTE_ETH_TX_DESC_FULL);
}

void
pmd_set_data_path(struct rte_eth_dev *dev)
{
	dev->rx_pkt_burst = rx_burst;
	dev->tx_pkt_burst = tx_burst;
	dev->rx_queue_count = rx_queue_count;
	dev->rx_descriptor_status = rx_descriptor_status;
	dev->tx_descriptor_status = tx_descriptor_status;
}

/* A burst frees what it takes, so there is never anything left to free. */
int
pmd_tx_done_cleanup(void *tx_queue __rte_unused, uint32_t count __rte_unused)
{
	return 0;
}

enum {
	MONITOR_MASK,
	MONITOR_VALUE,
	MONITOR_WAKE_ON_MATCH,
};

/* -1 calls the sleep off. */
static int
monitor_check(const uint64_t word, const uint64_t opaque[RTE_POWER_MONITOR_OPAQUE_SZ])
{
	const bool match = (word & opaque[MONITOR_MASK]) == opaque[MONITOR_VALUE];

	return match == (bool)opaque[MONITOR_WAKE_ON_MATCH] ? -1 : 0;
}

int
pmd_monitor_address(void *rx_queue, struct rte_power_monitor_cond *condition)
{
	const struct pmd_queue *q = rx_queue;
	struct sluice_monitor monitor;
	int ret;

	if (q == NULL)
		return -EINVAL;
	/* To librte_power, -ENOTSUP means "never", while this can change with the guest. */
	ret = sluice_queue_monitor(q->queue, &monitor);
	if (ret != 0)
		return ret == -ENOTSUP ? -EINVAL : ret;
	*condition = (struct rte_power_monitor_cond){
		.addr = monitor.address,
		.size = sizeof(uint16_t),
		.fn = monitor_check,
		.opaque[MONITOR_MASK] = monitor.mask,
		.opaque[MONITOR_VALUE] = monitor.value,
		.opaque[MONITOR_WAKE_ON_MATCH] = monitor.wake_on_match,
	};
	return 0;
}

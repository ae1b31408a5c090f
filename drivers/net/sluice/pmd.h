/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef PMD_H
#define PMD_H

/* What the driver's files share. Rx is the guest's transmit side: dequeue. Tx is enqueue. */

#include <stdalign.h>
#include <stdbool.h>
#include <stdint.h>

#include <ethdev_driver.h>
#include <rte_log.h>

#include "devargs.h"
#include "dpdk_compat.h"
#include "rte_pmd_sluice.h"

extern int pmd_logtype;

#define PMD_LOG(level, port_name, format, ...) \
	rte_log(RTE_LOG_##level, pmd_logtype, "%s: " format "\n", port_name, ##__VA_ARGS__)

#define PMD_RSS_KEY_SIZE 40
#define PMD_RSS_TYPES \
	(RTE_ETH_RSS_IPV4 | RTE_ETH_RSS_FRAG_IPV4 | RTE_ETH_RSS_NONFRAG_IPV4_TCP | \
	 RTE_ETH_RSS_NONFRAG_IPV4_UDP | RTE_ETH_RSS_NONFRAG_IPV4_OTHER | RTE_ETH_RSS_IPV6 | \
	 RTE_ETH_RSS_FRAG_IPV6 | RTE_ETH_RSS_NONFRAG_IPV6_TCP | RTE_ETH_RSS_NONFRAG_IPV6_UDP | \
	 RTE_ETH_RSS_NONFRAG_IPV6_OTHER)

#define PMD_DIRECTIONS 2
#define PMD_RINGS (PMD_DIRECTIONS * SLUICE_MAX_PAIRS)
#define PMD_MAX_RING_SIZE 32768

/*
 * A secondary process that lacks this plugin gives an eth_vhost port to the stock driver, which
 * takes our shared structures for its own. Each starts with this many zero bytes, in which that
 * driver finds an idle port and can do no harm.
 */
#define PMD_STOCK_GUARD 128

/* A port's dev_private. Secondary processes can read it, but not follow `device`. */
struct pmd_port {
	uint8_t stock_guard[PMD_STOCK_GUARD];
	struct sluice_port *device;
	struct rte_eth_dev_data *data;
	struct pmd_devargs args;
	bool mtu_chosen; /* The application has set an MTU, so Rx enforces it. */
	bool lro_hinted; /* The log has said that tso=1 is of little use without LRO. */
	/* The most queues ever configured. Totals cover them all, so that they never fall. */
	uint16_t queues_used[PMD_DIRECTIONS];
	uint64_t rss_types;
	alignas(uint32_t) uint8_t rss_key[PMD_RSS_KEY_SIZE];
	uint64_t filtered; /* Atomic. Frames dropped for their destination address. */
	/* Under pmd_port_lock(): each ring's state, and what the application last fetched. */
	bool ring_enabled[PMD_RINGS];
	bool ring_reported[PMD_RINGS];
};

/* Work on received frames that is done only on request. */
#define PMD_RX_FILTER (1u << 0)
#define PMD_RX_FILTER_MULTICAST (1u << 1)
#define PMD_RX_HASH (1u << 2)

/* An Rx or Tx queue. */
struct pmd_queue {
	uint8_t stock_guard[PMD_STOCK_GUARD];
	struct sluice_queue *queue;
	struct rte_mempool *pool;
	struct pmd_port *port;
	uint32_t rx_work; /* Atomic. PMD_RX_ flags. */
	uint16_t descriptors;
	bool deferred_start;
};

static inline struct pmd_port *
pmd_port_of(const struct rte_eth_dev *dev)
{
	return dev->data->dev_private;
}

static inline uint16_t
pmd_queue_count(const struct rte_eth_dev *dev, enum sluice_direction direction)
{
	return direction == SLUICE_DEQUEUE ? dev->data->nb_rx_queues : dev->data->nb_tx_queues;
}

static inline bool
pmd_is_primary(void)
{
	return rte_eal_process_type() == RTE_PROC_PRIMARY;
}

/* registry.c: finds a port by its id, for threads that may race with its removal. */

void pmd_port_publish(uint16_t port_id, struct pmd_port *port);
/* Return the port, which lasts until pmd_port_unlock(), or NULL without the lock. */
struct pmd_port *pmd_port_lock(unsigned long port_id);
void pmd_port_unlock(void);

/* ethdev.c */

extern const struct eth_dev_ops pmd_primary_ops;
extern const struct eth_dev_ops pmd_secondary_ops;

/* queues.c */

int pmd_queues_configure(struct rte_eth_dev *dev);
void pmd_queues_start(struct rte_eth_dev *dev);
void pmd_queues_stop(struct rte_eth_dev *dev);
void pmd_queues_release(struct rte_eth_dev *dev);
/* Bring running Rx queues into line with the port's MTU, offloads and address filter. */
void pmd_rx_queues_refresh(struct rte_eth_dev *dev);

int pmd_rx_queue_setup(struct rte_eth_dev *dev, uint16_t index, uint16_t descriptors,
		       unsigned int socket, const struct rte_eth_rxconf *conf,
		       struct rte_mempool *pool);
int pmd_tx_queue_setup(struct rte_eth_dev *dev, uint16_t index, uint16_t descriptors,
		       unsigned int socket, const struct rte_eth_txconf *conf);
void pmd_rx_queue_release(struct rte_eth_dev *dev, uint16_t index);
void pmd_tx_queue_release(struct rte_eth_dev *dev, uint16_t index);
int pmd_rx_queue_start(struct rte_eth_dev *dev, uint16_t index);
int pmd_tx_queue_start(struct rte_eth_dev *dev, uint16_t index);
int pmd_rx_queue_stop(struct rte_eth_dev *dev, uint16_t index);
int pmd_tx_queue_stop(struct rte_eth_dev *dev, uint16_t index);
void pmd_rx_queue_info(struct rte_eth_dev *dev, uint16_t index, struct rte_eth_rxq_info *info);
void pmd_tx_queue_info(struct rte_eth_dev *dev, uint16_t index, struct rte_eth_txq_info *info);
int pmd_rx_burst_mode(struct rte_eth_dev *dev, uint16_t index, struct rte_eth_burst_mode *mode);
int pmd_tx_burst_mode(struct rte_eth_dev *dev, uint16_t index, struct rte_eth_burst_mode *mode);

/* rxtx.c */

void pmd_set_data_path(struct rte_eth_dev *dev);
int pmd_tx_done_cleanup(void *tx_queue, uint32_t count);
int pmd_monitor_address(void *rx_queue, struct rte_power_monitor_cond *condition);

/* rss.c */

int pmd_rss_configure(struct rte_eth_dev *dev, struct rte_eth_rss_conf *conf);
int pmd_rss_query(struct rte_eth_dev *dev, struct rte_eth_rss_conf *conf);
void pmd_rss_init(struct pmd_port *port);
void pmd_rss_hash(const struct pmd_port *port, struct rte_mbuf *m);

/* dma.c */

int pmd_zero_copy(struct sluice_port *device, bool prompt);

/* events.c */

void pmd_set_link(struct rte_eth_dev *dev, bool up);
sluice_event_fn pmd_on_event;

/* interrupts.c */

int pmd_interrupts_configure(struct rte_eth_dev *dev);
void pmd_interrupts_release(struct rte_eth_dev *dev);
int pmd_interrupt_enable(struct rte_eth_dev *dev, uint16_t index);
int pmd_interrupt_disable(struct rte_eth_dev *dev, uint16_t index);

/* counters.c: the device's counters, from either kind of process. */

#define PMD_ALL_QUEUES UINT16_MAX

void pmd_counters_serve(void);
int pmd_queue_counters(struct rte_eth_dev *dev, enum sluice_direction direction, uint16_t index,
		       uint64_t values[SLUICE_QUEUE_COUNTERS]);
int pmd_port_counters(struct rte_eth_dev *dev, uint64_t values[SLUICE_PORT_COUNTERS]);
int pmd_counters_reset(struct rte_eth_dev *dev);

/* stats.c */

int pmd_stats(struct rte_eth_dev *dev, COMPAT_STATS_PARAMETERS(stats, queues));
int pmd_xstats(struct rte_eth_dev *dev, struct rte_eth_xstat *xstats, unsigned int room);
int pmd_xstats_names(struct rte_eth_dev *dev, struct rte_eth_xstat_name *names, unsigned int room);

#endif /* PMD_H */

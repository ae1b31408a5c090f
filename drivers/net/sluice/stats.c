/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Basic and extended statistics, worked out from the counters of counters.c. */

#include <stdarg.h>
#include <stdio.h>

#include "pmd.h"

static uint64_t
sum(const uint64_t *values, unsigned int first, unsigned int last)
{
	uint64_t total = 0;

	for (unsigned int i = first; i <= last; i++)
		total += values[i];
	return total;
}

static uint64_t
drops(const uint64_t *values)
{
	return sum(values, SLUICE_FIRST_DROP, SLUICE_QUEUE_COUNTERS - 1);
}

/* Good frames that the host lost, as opposed to bad ones that the guest sent. */
static uint64_t
missed(const uint64_t *values)
{
	return values[SLUICE_DROP_NO_MBUF] + values[SLUICE_DROP_STOPPED];
}

static int
read_pair(struct rte_eth_dev *dev, uint16_t index, uint64_t *rx, uint64_t *tx)
{
	int ret = pmd_queue_counters(dev, SLUICE_DEQUEUE, index, rx);

	return ret != 0 ? ret : pmd_queue_counters(dev, SLUICE_ENQUEUE, index, tx);
}

static int
queue_stats(struct rte_eth_dev *dev, compat_queue_stats *stats)
{
	const uint16_t count = RTE_MAX(dev->data->nb_rx_queues, dev->data->nb_tx_queues);
	uint64_t rx[SLUICE_QUEUE_COUNTERS], tx[SLUICE_QUEUE_COUNTERS];

	for (uint16_t i = 0; i < count && i < RTE_ETHDEV_QUEUE_STAT_CNTRS; i++) {
		int ret = read_pair(dev, i, rx, tx);

		if (ret != 0)
			return ret;
		stats->q_ipackets[i] = rx[SLUICE_PACKETS];
		stats->q_ibytes[i] = rx[SLUICE_BYTES];
		stats->q_errors[i] = drops(rx);
		stats->q_opackets[i] = tx[SLUICE_PACKETS];
		stats->q_obytes[i] = tx[SLUICE_BYTES];
	}
	return 0;
}

int
pmd_stats(struct rte_eth_dev *dev, COMPAT_STATS_PARAMETERS(stats, queues))
{
	compat_queue_stats *per_queue = COMPAT_QUEUE_STATS(stats, queues);
	uint64_t rx[SLUICE_QUEUE_COUNTERS], tx[SLUICE_QUEUE_COUNTERS];
	int ret = read_pair(dev, PMD_ALL_QUEUES, rx, tx);

	if (ret != 0)
		return ret;
	stats->ipackets = rx[SLUICE_PACKETS];
	stats->ibytes = rx[SLUICE_BYTES];
	stats->imissed = missed(rx);
	stats->ierrors = drops(rx) - missed(rx);
	stats->rx_nombuf = rx[SLUICE_ALLOC_FAILED];
	stats->opackets = tx[SLUICE_PACKETS];
	stats->obytes = tx[SLUICE_BYTES];
	stats->oerrors = drops(tx);
	return per_queue != NULL ? queue_stats(dev, per_queue) : 0;
}

/* One walk yields the count, the names or the values, so that these cannot disagree. */
struct listing {
	struct rte_eth_dev *dev;
	struct rte_eth_xstat_name *names;
	struct rte_eth_xstat *xstats;
	unsigned int room;
	unsigned int count;
	int error;
};

/* The names that NICs give their port-wide counters, and that OVS looks for. */
static const struct {
	const char *name;
	enum sluice_queue_counter first, last;
} nic_counters[] = {
	{"multicast_packets", SLUICE_MULTICAST, SLUICE_MULTICAST},
	{"broadcast_packets", SLUICE_BROADCAST, SLUICE_BROADCAST},
	/* A wire would have padded the shorter frames. */
	{"size_64_packets", SLUICE_SIZE_UNDER_64, SLUICE_SIZE_64},
	{"size_65_to_127_packets", SLUICE_SIZE_65_127, SLUICE_SIZE_65_127},
	{"size_128_to_255_packets", SLUICE_SIZE_128_255, SLUICE_SIZE_128_255},
	{"size_256_to_511_packets", SLUICE_SIZE_256_511, SLUICE_SIZE_256_511},
	{"size_512_to_1023_packets", SLUICE_SIZE_512_1023, SLUICE_SIZE_512_1023},
	{"size_1024_to_1522_packets", SLUICE_SIZE_1024_1518, SLUICE_SIZE_1024_1518},
	{"size_1523_to_max_packets", SLUICE_SIZE_1519_MAX, SLUICE_SIZE_1519_MAX},
};

static const char *
prefix(enum sluice_direction direction)
{
	return direction == SLUICE_DEQUEUE ? "rx" : "tx";
}

static void list(struct listing *listing, uint64_t value, const char *format, ...)
	__rte_format_printf(3, 4);

/* Add one statistic, or only count it if the caller has no more room. */
static void
list(struct listing *listing, uint64_t value, const char *format, ...)
{
	const unsigned int id = listing->count++;
	va_list args;

	if (id >= listing->room)
		return;
	if (listing->xstats != NULL)
		listing->xstats[id] = (struct rte_eth_xstat){.id = id, .value = value};
	if (listing->names != NULL) {
		va_start(args, format);
		vsnprintf(listing->names[id].name, RTE_ETH_XSTATS_NAME_SIZE, format, args);
		va_end(args);
	}
}

static bool
wants_values(const struct listing *listing)
{
	return listing->xstats != NULL && listing->error == 0;
}

static void
list_port(struct listing *listing)
{
	const struct pmd_port *port = pmd_port_of(listing->dev);
	uint64_t values[SLUICE_PORT_COUNTERS] = {0};

	if (wants_values(listing))
		listing->error = pmd_port_counters(listing->dev, values);
	for (int i = 0; i < SLUICE_PORT_COUNTERS; i++)
		list(listing, values[i], "%s", sluice_port_counter_name(i));
	list(listing, __atomic_load_n(&port->filtered, __ATOMIC_RELAXED), "rx_filtered_dropped");
}

static void
list_totals(struct listing *listing, enum sluice_direction direction)
{
	uint64_t values[SLUICE_QUEUE_COUNTERS] = {0};

	if (wants_values(listing))
		listing->error =
			pmd_queue_counters(listing->dev, direction, PMD_ALL_QUEUES, values);
	for (size_t i = 0; i < RTE_DIM(nic_counters); i++)
		list(listing, sum(values, nic_counters[i].first, nic_counters[i].last), "%s_%s",
		     prefix(direction), nic_counters[i].name);
	for (int i = SLUICE_RING_FULL; i < SLUICE_QUEUE_COUNTERS; i++)
		list(listing, values[i], "%s_%s", prefix(direction), sluice_queue_counter_name(i));
}

static void
list_queue(struct listing *listing, enum sluice_direction direction, uint16_t index)
{
	uint64_t values[SLUICE_QUEUE_COUNTERS] = {0};

	if (wants_values(listing))
		listing->error = pmd_queue_counters(listing->dev, direction, index, values);
	for (int i = 0; i < SLUICE_QUEUE_COUNTERS; i++)
		list(listing, values[i], "%s_q%u_%s", prefix(direction), index,
		     sluice_queue_counter_name(i));
	/* The stock driver lists these two, which count copies by a DMA engine. Neither has one. */
	list(listing, 0, "%s_q%u_inflight_submitted", prefix(direction), index);
	list(listing, 0, "%s_q%u_inflight_completed", prefix(direction), index);
}

/* Queues come last, because telemetry cuts a long list short. */
static int
list_all(struct listing *listing)
{
	list_port(listing);
	list_totals(listing, SLUICE_DEQUEUE);
	list_totals(listing, SLUICE_ENQUEUE);
	for (uint16_t i = 0; i < listing->dev->data->nb_rx_queues; i++)
		list_queue(listing, SLUICE_DEQUEUE, i);
	for (uint16_t i = 0; i < listing->dev->data->nb_tx_queues; i++)
		list_queue(listing, SLUICE_ENQUEUE, i);
	return listing->error != 0 ? listing->error : (int)listing->count;
}

int
pmd_xstats(struct rte_eth_dev *dev, struct rte_eth_xstat *xstats, unsigned int room)
{
	return list_all(&(struct listing){.dev = dev, .xstats = xstats, .room = room});
}

int
pmd_xstats_names(struct rte_eth_dev *dev, struct rte_eth_xstat_name *names, unsigned int room)
{
	return list_all(&(struct listing){.dev = dev, .names = names, .room = room});
}

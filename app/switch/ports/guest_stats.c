/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "guest_stats.h"

#include <stdio.h>

#include <sluice.h>

#include "counters.h"

struct queue_counters {
	uint64_t values[SLUICE_QUEUE_COUNTERS];
};

static uint16_t
queue_count(const struct port *port, enum sluice_direction direction)
{
	return direction == SLUICE_DEQUEUE ? port->rx_queues : port->tx_queues;
}

/* The sums over `count` queues from `first` on. */
static struct queue_counters
read_queues(const struct port *port, enum sluice_direction direction, uint16_t first,
	    uint16_t count)
{
	struct queue_counters sums = {0}, one;

	for (uint16_t queue = first; queue < first + count; queue++) {
		sluice_queue_counters(sluice_port_queue(port->vhost, direction, queue), one.values);
		for (int i = 0; i < SLUICE_QUEUE_COUNTERS; i++)
			sums.values[i] += one.values[i];
	}
	return sums;
}

static uint64_t
drops(const struct queue_counters *counters)
{
	uint64_t total = 0;

	for (int i = SLUICE_FIRST_DROP; i < SLUICE_QUEUE_COUNTERS; i++)
		total += counters->values[i];
	return total;
}

void
guest_read_stats(struct port *port, struct rte_eth_stats *stats)
{
	const struct queue_counters rx = read_queues(port, SLUICE_DEQUEUE, 0, port->rx_queues);
	const struct queue_counters tx = read_queues(port, SLUICE_ENQUEUE, 0, port->tx_queues);
	const uint64_t missed = rx.values[SLUICE_DROP_NO_MBUF] + rx.values[SLUICE_DROP_STOPPED];

	*stats = (struct rte_eth_stats){
		.ipackets = rx.values[SLUICE_PACKETS],
		.opackets = tx.values[SLUICE_PACKETS],
		.ibytes = rx.values[SLUICE_BYTES],
		.obytes = tx.values[SLUICE_BYTES],
		.imissed = missed,
		.ierrors = drops(&rx) - missed,
		.oerrors = drops(&tx),
		.rx_nombuf = rx.values[SLUICE_ALLOC_FAILED],
	};
}

static void
list_counters(struct queue_counters counters, const char *prefix, statistic_fn *report, void *arg)
{
	char name[2 * RTE_ETH_XSTATS_NAME_SIZE];

	for (int i = 0; i < SLUICE_QUEUE_COUNTERS; i++) {
		snprintf(name, sizeof(name), "%s_%s", prefix, sluice_queue_counter_name(i));
		report(arg, name, counters.values[i]);
	}
}

static void
list_direction(const struct port *port, enum sluice_direction direction, statistic_fn *report,
	       void *arg)
{
	const char *side = direction == SLUICE_DEQUEUE ? "rx" : "tx";
	const uint16_t count = queue_count(port, direction);
	char prefix[sizeof("rx_q65535")];

	list_counters(read_queues(port, direction, 0, count), side, report, arg);
	for (uint16_t queue = 0; queue < count; queue++) {
		snprintf(prefix, sizeof(prefix), "%s_q%u", side, queue);
		list_counters(read_queues(port, direction, queue, 1), prefix, report, arg);
	}
}

void
guest_list_stats(struct port *port, statistic_fn *report, void *arg)
{
	uint64_t values[SLUICE_PORT_COUNTERS];
	struct rte_eth_stats stats;

	guest_read_stats(port, &stats);
	counters_list_basic(&stats, report, arg);
	sluice_port_counters(port->vhost, values);
	for (int i = 0; i < SLUICE_PORT_COUNTERS; i++)
		report(arg, sluice_port_counter_name(i), values[i]);
	list_direction(port, SLUICE_DEQUEUE, report, arg);
	list_direction(port, SLUICE_ENQUEUE, report, arg);
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "counters.h"

struct counter_table *counter_tables[RTE_MAX_LCORE];

/* Where the cores' counters stood when they were last cleared. */
static uint64_t baselines[MAX_PORTS][COUNTERS];

const char *
counter_name(enum counter counter)
{
	static const char *const names[COUNTERS] = {
		[DROP_RUNT] = "switch_runt_dropped",
		[DROP_TRUNCATED] = "switch_truncated_dropped",
		[DROP_BAD_SOURCE] = "switch_bad_source_dropped",
		[DROP_LINK_LOCAL] = "switch_link_local_dropped",
		[DROP_WRONG_VLAN] = "switch_wrong_vlan_dropped",
		[DROP_SPOOFED] = "switch_spoofed_dropped",
		[DROP_NO_POOL] = "switch_no_pool_dropped",
		[DROP_NO_DESTINATION] = "switch_no_destination_dropped",
		[DROP_PORT_DOWN] = "switch_port_down_dropped",
		[DROP_RATE_LIMIT] = "switch_rate_limit_dropped",
		[DROP_BROADCAST_LIMIT] = "switch_broadcast_limit_dropped",
		[DROP_FILTERED] = "switch_filtered_dropped",
		[DROP_CONSUMED] = "switch_consumed_dropped",
		[DROP_TX_FULL] = "switch_tx_full_dropped",
		[DROP_LINK_DOWN] = "switch_link_down_dropped",
		[DROP_OVERSIZE] = "switch_oversize_dropped",
		[DROP_BAD_OFFLOAD] = "switch_bad_offload_dropped",
		[DROP_NO_MBUF] = "switch_no_mbuf_dropped",
		[COUNT_UNLEARNED] = "switch_unlearned_packets",
	};

	return names[counter];
}

static void
sum_over_cores(uint16_t port, uint64_t sums[COUNTERS])
{
	memset(sums, 0, COUNTERS * sizeof(*sums));
	for (unsigned int lcore = 0; lcore < RTE_MAX_LCORE; lcore++) {
		if (counter_tables[lcore] == NULL)
			continue;
		for (enum counter counter = 0; counter < COUNTERS; counter++)
			sums[counter] += counter_tables[lcore]->of_port[port][counter];
	}
}

struct port_totals
counters_read(struct port *port)
{
	struct port_totals totals = {0};

	port->ops->read_stats(port, &totals.driver);
	totals.rx_dropped = totals.driver.imissed + totals.driver.ierrors;
	totals.tx_dropped = totals.driver.oerrors;
	sum_over_cores(port->id, totals.counters);
	for (enum counter counter = 0; counter < COUNTERS; counter++) {
		totals.counters[counter] -= baselines[port->id][counter];
		if (counter < FIRST_TX_DROP)
			totals.rx_dropped += totals.counters[counter];
		else if (counter < DROPS)
			totals.tx_dropped += totals.counters[counter];
	}
	return totals;
}

void
counters_list(struct port *port, statistic_fn *report, void *arg)
{
	const struct port_totals totals = counters_read(port);

	port->ops->list_stats(port, report, arg);
	for (enum counter counter = 0; counter < COUNTERS; counter++)
		report(arg, counter_name(counter), totals.counters[counter]);
}

void
counters_clear(struct port *port)
{
	port->ops->clear_stats(port);
	sum_over_cores(port->id, baselines[port->id]);
}

void
counters_list_basic(const struct rte_eth_stats *stats, statistic_fn *report, void *arg)
{
	report(arg, "rx_good_packets", stats->ipackets);
	report(arg, "tx_good_packets", stats->opackets);
	report(arg, "rx_good_bytes", stats->ibytes);
	report(arg, "tx_good_bytes", stats->obytes);
	report(arg, "rx_missed_errors", stats->imissed);
	report(arg, "rx_errors", stats->ierrors);
	report(arg, "tx_errors", stats->oerrors);
	report(arg, "rx_mbuf_allocation_errors", stats->rx_nombuf);
}

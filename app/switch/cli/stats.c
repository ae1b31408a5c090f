/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "stats.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include <rte_cycles.h>

#include "common/report.h"

static const char *const counter_names[COUNTERS] = {
	[DROP_RUNT] = "switch_runt_dropped",
	[DROP_TRUNCATED] = "switch_truncated_dropped",
	[DROP_BAD_SOURCE] = "switch_bad_source_dropped",
	[DROP_LINK_LOCAL] = "switch_link_local_dropped",
	[DROP_WRONG_VLAN] = "switch_wrong_vlan_dropped",
	[DROP_SPOOFED] = "switch_spoofed_dropped",
	[DROP_NO_POOL] = "switch_no_pool_dropped",
	[DROP_NO_DESTINATION] = "switch_no_destination_dropped",
	[DROP_TX_FULL] = "switch_tx_full_dropped",
	[DROP_LINK_DOWN] = "switch_link_down_dropped",
	[DROP_OVERSIZE] = "switch_oversize_dropped",
	[DROP_BAD_OFFLOAD] = "switch_bad_offload_dropped",
	[DROP_NO_MBUF] = "switch_no_mbuf_dropped",
	[COUNT_UNLEARNED] = "switch_unlearned_packets",
};

struct core_totals {
	uint64_t busy_cycles;
	uint64_t received;
	uint64_t sent;
	uint64_t dropped;
};

/* The cores' counters only grow. Clearing remembers where they stood. */
static uint64_t port_baselines[MAX_PORTS][COUNTERS];
static struct core_totals core_baselines[RTE_MAX_LCORE];

/* For the rates of `show port stats`. */
static struct {
	struct rte_eth_stats driver;
	uint64_t time;
} last_shown[MAX_PORTS];

/* Ports */

static uint64_t
sum_over_cores(uint16_t port, enum counter counter)
{
	uint64_t sum = 0;

	for (unsigned int i = 0; i < core_total; i++)
		sum += cores[i]->counters[port][counter];
	return sum;
}

struct port_totals
stats_of_port(const struct port *port)
{
	struct port_totals totals = {0};

	rte_eth_stats_get(port->id, &totals.driver);
	totals.rx_dropped = totals.driver.imissed + totals.driver.ierrors;
	totals.tx_dropped = totals.driver.oerrors;
	for (enum counter counter = 0; counter < COUNTERS; counter++) {
		totals.counters[counter] =
			sum_over_cores(port->id, counter) - port_baselines[port->id][counter];
		if (counter < FIRST_TX_DROP)
			totals.rx_dropped += totals.counters[counter];
		else if (counter < DROPS)
			totals.tx_dropped += totals.counters[counter];
	}
	return totals;
}

void
stats_clear_port(struct port *port)
{
	port_clear_stats(port);
	for (enum counter counter = 0; counter < COUNTERS; counter++)
		port_baselines[port->id][counter] = sum_over_cores(port->id, counter);
	last_shown[port->id].time = 0;
}

static void
show_rates(const struct port *port, const struct rte_eth_stats *now)
{
	const struct rte_eth_stats *before = &last_shown[port->id].driver;
	const uint64_t time = rte_rdtsc();
	double scale = 0;

	if (last_shown[port->id].time != 0)
		scale = (double)rte_get_tsc_hz() / (double)(time - last_shown[port->id].time);
	printf("  Throughput (since last show)\n");
	printf("  Rx-pps: %12.0f  Rx-bps: %14.0f\n",
	       scale * (double)(now->ipackets - before->ipackets),
	       scale * 8 * (double)(now->ibytes - before->ibytes));
	printf("  Tx-pps: %12.0f  Tx-bps: %14.0f\n",
	       scale * (double)(now->opackets - before->opackets),
	       scale * 8 * (double)(now->obytes - before->obytes));
	last_shown[port->id].driver = *now;
	last_shown[port->id].time = time;
}

void
stats_show_port(const struct port *port)
{
	const struct port_totals totals = stats_of_port(port);
	const struct rte_eth_stats *driver = &totals.driver;

	printf("Statistics for port %u\n", port->id);
	printf("  RX-packets: %-12" PRIu64 " RX-missed: %-10" PRIu64 " RX-bytes: %" PRIu64 "\n",
	       driver->ipackets, driver->imissed, driver->ibytes);
	printf("  RX-errors: %-13" PRIu64 " RX-nombuf: %" PRIu64 "\n", driver->ierrors,
	       driver->rx_nombuf);
	printf("  TX-packets: %-12" PRIu64 " TX-errors: %-10" PRIu64 " TX-bytes: %" PRIu64 "\n",
	       driver->opackets, driver->oerrors, driver->obytes);
	for (enum counter counter = 0; counter < COUNTERS; counter++) {
		if (totals.counters[counter] != 0)
			printf("  %s: %" PRIu64 "\n", counter_names[counter],
			       totals.counters[counter]);
	}
	show_rates(port, driver);
}

static void
show_driver_xstats(uint16_t id)
{
	const int count = rte_eth_xstats_get_names(id, NULL, 0);
	struct rte_eth_xstat_name *names = calloc(RTE_MAX(count, 1), sizeof(*names));
	struct rte_eth_xstat *values = calloc(RTE_MAX(count, 1), sizeof(*values));

	if (count < 0 || names == NULL || values == NULL ||
	    rte_eth_xstats_get_names(id, names, count) != count ||
	    rte_eth_xstats_get(id, values, count) != count) {
		notice("port %u: the driver's extended statistics cannot be read", id);
	} else {
		for (int i = 0; i < count; i++)
			printf("%s: %" PRIu64 "\n", names[i].name, values[i].value);
	}
	free(names);
	free(values);
}

void
stats_show_port_extended(const struct port *port)
{
	const struct port_totals totals = stats_of_port(port);

	printf("Extended statistics for port %u\n", port->id);
	show_driver_xstats(port->id);
	for (enum counter counter = 0; counter < COUNTERS; counter++)
		printf("%s: %" PRIu64 "\n", counter_names[counter], totals.counters[counter]);
}

/* Cores */

static struct core_totals
read_core(const struct core *core)
{
	struct core_totals totals = {core->busy_cycles, core->received, core->sent, 0};

	for (unsigned int port = 0; port < MAX_PORTS; port++) {
		for (enum counter counter = 0; counter < DROPS; counter++)
			totals.dropped += core->counters[port][counter];
	}
	return totals;
}

void
stats_clear_forwarding(void)
{
	for (unsigned int i = 0; i < core_total; i++)
		core_baselines[i] = read_core(cores[i]);
}

void
stats_show_forwarding(void)
{
	struct core_totals sum = {0};

	printf("Forwarding statistics\n");
	for (unsigned int i = 0; i < core_total; i++) {
		const struct core_totals now = read_core(cores[i]), *base = &core_baselines[i];

		printf("  lcore %u: busy cycles=%" PRIu64 " packets=%" PRIu64 "\n", cores[i]->lcore,
		       now.busy_cycles - base->busy_cycles, now.received - base->received);
		sum.busy_cycles += now.busy_cycles - base->busy_cycles;
		sum.received += now.received - base->received;
		sum.sent += now.sent - base->sent;
		sum.dropped += now.dropped - base->dropped;
	}
	printf("  RX-packets: %" PRIu64 "  TX-packets: %" PRIu64 "  dropped: %" PRIu64 "\n",
	       sum.received, sum.sent, sum.dropped);
	printf("  CPU cycles/packet=%.2f (busy cycles=%" PRIu64 " / total packets=%" PRIu64
	       ") at %" PRIu64 " MHz Clock\n",
	       sum.received != 0 ? (double)sum.busy_cycles / (double)sum.received : 0.0,
	       sum.busy_cycles, sum.received, rte_get_tsc_hz() / US_PER_S);
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "stats.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include <rte_cycles.h>

#include "common/report.h"

struct core_totals {
	uint64_t busy_cycles;
	uint64_t received;
	uint64_t sent;
	uint64_t dropped;
};

/* The cores' counters only grow. Clearing remembers where they stood. */
static struct core_totals core_baselines[RTE_MAX_LCORE];

/* For the rates of `show port stats`. */
static struct {
	struct rte_eth_stats driver;
	uint64_t time;
} last_shown[MAX_PORTS];

/* Ports */

void
stats_clear_port(struct port *port)
{
	counters_clear(port);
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
	say("  Throughput (since last show)\n");
	say("  Rx-pps: %12.0f  Rx-bps: %14.0f\n",
	    scale * (double)(now->ipackets - before->ipackets),
	    scale * 8 * (double)(now->ibytes - before->ibytes));
	say("  Tx-pps: %12.0f  Tx-bps: %14.0f\n",
	    scale * (double)(now->opackets - before->opackets),
	    scale * 8 * (double)(now->obytes - before->obytes));
	last_shown[port->id].driver = *now;
	last_shown[port->id].time = time;
}

void
stats_show_port(struct port *port)
{
	const struct port_totals totals = counters_read(port);
	const struct rte_eth_stats *driver = &totals.driver;

	say("Statistics for port %u\n", port->id);
	say("  RX-packets: %-12" PRIu64 " RX-missed: %-10" PRIu64 " RX-bytes: %" PRIu64 "\n",
	    driver->ipackets, driver->imissed, driver->ibytes);
	say("  RX-errors: %-13" PRIu64 " RX-nombuf: %" PRIu64 "\n", driver->ierrors,
	    driver->rx_nombuf);
	say("  TX-packets: %-12" PRIu64 " TX-errors: %-10" PRIu64 " TX-bytes: %" PRIu64 "\n",
	    driver->opackets, driver->oerrors, driver->obytes);
	for (enum counter counter = 0; counter < COUNTERS; counter++) {
		if (totals.counters[counter] != 0)
			say("  %s: %" PRIu64 "\n", counter_name(counter), totals.counters[counter]);
	}
	show_rates(port, driver);
}

static void
show_counter(void *arg __rte_unused, const char *name, uint64_t value)
{
	say("%s: %" PRIu64 "\n", name, value);
}

void
stats_show_port_extended(struct port *port)
{
	say("Extended statistics for port %u\n", port->id);
	counters_list(port, show_counter, NULL);
}

/* Cores */

static struct core_totals
read_core(const struct core *core)
{
	struct core_totals totals = {core->busy_cycles, core->received, core->sent, 0};

	for (unsigned int port = 0; port < MAX_PORTS; port++) {
		for (enum counter counter = 0; counter < DROPS; counter++)
			totals.dropped += core->counters.of_port[port][counter];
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

	say("Forwarding statistics\n");
	for (unsigned int i = 0; i < core_total; i++) {
		const struct core_totals now = read_core(cores[i]), *base = &core_baselines[i];

		say("  lcore %u: busy cycles=%" PRIu64 " packets=%" PRIu64 "\n", cores[i]->lcore,
		    now.busy_cycles - base->busy_cycles, now.received - base->received);
		sum.busy_cycles += now.busy_cycles - base->busy_cycles;
		sum.received += now.received - base->received;
		sum.sent += now.sent - base->sent;
		sum.dropped += now.dropped - base->dropped;
	}
	say("  RX-packets: %" PRIu64 "  TX-packets: %" PRIu64 "  dropped: %" PRIu64 "\n",
	    sum.received, sum.sent, sum.dropped);
	say("  CPU cycles/packet=%.2f (busy cycles=%" PRIu64 " / total packets=%" PRIu64
	    ") at %" PRIu64 " MHz Clock\n",
	    sum.received != 0 ? (double)sum.busy_cycles / (double)sum.received : 0.0,
	    sum.busy_cycles, sum.received, rte_get_tsc_hz() / US_PER_S);
}

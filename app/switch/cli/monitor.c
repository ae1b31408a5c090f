/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "monitor.h"

#include <inttypes.h>
#include <stdio.h>

#include <rte_cycles.h>

#include "datapath/forwarding.h"
#include "show.h"
#include "stats.h"

#define CURSOR_HOME "\033[H"
#define ERASE_LINE_END "\033[K"
#define ERASE_BELOW "\033[J"

struct sample {
	uint64_t time;
	struct port_totals ports[MAX_PORTS];
	uint64_t busy_cycles[RTE_MAX_LCORE];
	uint64_t received[RTE_MAX_LCORE];
};

static struct sample previous;

static void
take_sample(struct sample *sample)
{
	struct port *port;

	*sample = (struct sample){.time = rte_rdtsc()};
	PORT_FOREACH(port, ports_attached)
		sample->ports[port->id] = counters_read(port);
	for (unsigned int i = 0; i < core_total; i++) {
		sample->busy_cycles[i] = cores[i]->busy_cycles;
		sample->received[i] = cores[i]->received;
	}
}

void
monitor_start(void)
{
	take_sample(&previous);
}

/* A counter that fell has been cleared in between. */
static double
growth(uint64_t now, uint64_t before)
{
	return (double)(now >= before ? now - before : now);
}

static void
print_port(const struct port *port, const struct port_totals *now, double seconds, const char *end)
{
	const struct port_totals *before = &previous.ports[port->id];
	const double megabits = 8 / (seconds * 1e6);

	printf("%4u %10.0f %9.1f %10.0f %9.1f %10" PRIu64 " %10" PRIu64 "  %s%s%s%s", port->id,
	       growth(now->driver.ipackets, before->driver.ipackets) / seconds,
	       growth(now->driver.ibytes, before->driver.ibytes) * megabits,
	       growth(now->driver.opackets, before->driver.opackets) / seconds,
	       growth(now->driver.obytes, before->driver.obytes) * megabits, now->rx_dropped,
	       now->tx_dropped, show_state(port), port->name[0] != '\0' ? ", " : "", port->name,
	       end);
}

static void
print_core(const struct core *core, const struct sample *now, double seconds, const char *end)
{
	const double busy =
		growth(now->busy_cycles[core->index], previous.busy_cycles[core->index]);
	const double packets = growth(now->received[core->index], previous.received[core->index]);

	printf("%5u %7u %5.1f%% %10.0f %13.1f%s", core->lcore, core->stream_count,
	       RTE_MIN(100.0, 100 * busy / (double)(now->time - previous.time)), packets / seconds,
	       packets != 0 ? busy / packets : 0, end);
}

void
monitor_print(bool live)
{
	const char *end = live ? ERASE_LINE_END "\n" : "\n";
	const struct port *port;
	struct sample now;
	double seconds;

	take_sample(&now);
	seconds = (double)(now.time - previous.time) / (double)rte_get_tsc_hz();
	printf("%ssluice-switch: %s mode, %s%s", live ? CURSOR_HOME : "\n", settings.mode->name,
	       forwarding_running() ? "forwarding" : "stopped", end);
	printf("Port     Rx pps   Rx Mb/s     Tx pps   Tx Mb/s   Rx drops   Tx drops  State%s",
	       end);
	PORT_FOREACH(port, ports_attached)
		print_port(port, &now.ports[port->id], seconds, end);
	printf("Lcore Streams   Load     Rx pps Cycles/packet%s", end);
	for (unsigned int i = 0; i < core_total; i++)
		print_core(cores[i], &now, seconds, end);
	if (live)
		printf(ERASE_BELOW);
	fflush(stdout);
	previous = now;
}

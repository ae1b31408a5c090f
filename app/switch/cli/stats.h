/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Reading, clearing and printing the counters of ports and cores. All are safe under traffic. */

#ifndef SWITCH_STATS_H
#define SWITCH_STATS_H

#include "datapath/core.h"
#include "ports/port.h"

/* A port's counters since they were last cleared. */
struct port_totals {
	struct rte_eth_stats driver;
	uint64_t counters[COUNTERS];
	/* By the switch, the driver or the NIC. */
	uint64_t rx_dropped;
	uint64_t tx_dropped;
};

struct port_totals stats_of_port(const struct port *port);

void stats_clear_port(struct port *port);
void stats_show_port(const struct port *port);
void stats_show_port_extended(const struct port *port);

/* What the cores have done since the last clearing. */
void stats_clear_forwarding(void);
void stats_show_forwarding(void);

#endif /* SWITCH_STATS_H */

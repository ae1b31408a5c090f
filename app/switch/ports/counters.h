/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* What the switch itself counts on each port, and a port's counters as a whole. */

#ifndef SWITCH_COUNTERS_H
#define SWITCH_COUNTERS_H

#include <stdatomic.h>
#include <stdint.h>

#include "port.h"

enum counter {
	/* On the port that the frame came from. */
	DROP_RUNT,
	DROP_TRUNCATED,
	DROP_BAD_SOURCE,
	DROP_LINK_LOCAL,
	DROP_WRONG_VLAN,
	DROP_SPOOFED,
	DROP_NO_POOL,
	DROP_NO_DESTINATION,
	DROP_PORT_DOWN,
	DROP_RATE_LIMIT,
	DROP_BROADCAST_LIMIT,
	DROP_FILTERED,
	DROP_CONSUMED,
	/* On the port that it was bound for. */
	DROP_TX_FULL,
	DROP_LINK_DOWN,
	DROP_OVERSIZE,
	DROP_BAD_OFFLOAD,
	DROP_NO_MBUF,
	/* Not drops. */
	COUNT_UNLEARNED,
	COUNTERS,
	FIRST_TX_DROP = DROP_TX_FULL,
	DROPS = COUNT_UNLEARNED,
};

/* Each forwarding core has one, which only it writes. The values only grow. */
struct counter_table {
	_Atomic uint64_t of_port[MAX_PORTS][COUNTERS];
};

/* By lcore. NULL for one that does not forward. */
extern struct counter_table *counter_tables[RTE_MAX_LCORE];

/* Add to a statistic that has a single writer, without a locked instruction. */
static inline void
statistic_add(_Atomic uint64_t *statistic, uint64_t amount)
{
	atomic_store_explicit(statistic,
			      atomic_load_explicit(statistic, memory_order_relaxed) + amount,
			      memory_order_relaxed);
}

/* A port's counters since they were last cleared. */
struct port_totals {
	struct rte_eth_stats driver;
	uint64_t counters[COUNTERS];
	/* By the switch, the driver or the NIC. */
	uint64_t rx_dropped;
	uint64_t tx_dropped;
};

/* Such as "switch_runt_dropped". */
const char *counter_name(enum counter counter);

/* These are safe under traffic. */
struct port_totals counters_read(struct port *port);
/* Report the device's counters, and then the switch's. */
void counters_list(struct port *port, statistic_fn *report, void *arg);
void counters_clear(struct port *port);

/* Report the basic counters under the names that ethdev gives them, for a port that it lacks. */
void counters_list_basic(const struct rte_eth_stats *stats, statistic_fn *report, void *arg);

#endif /* SWITCH_COUNTERS_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A guest's counters straight from libsluice, under the names that the driver gives them. */

#ifndef SWITCH_GUEST_STATS_H
#define SWITCH_GUEST_STATS_H

#include "port.h"

/* For struct port_ops. */
void guest_read_stats(struct port *port, struct rte_eth_stats *stats);
void guest_list_stats(struct port *port, statistic_fn *report, void *arg);

#endif /* SWITCH_GUEST_STATS_H */

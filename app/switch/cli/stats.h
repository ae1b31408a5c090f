/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Clearing and printing the counters of ports and cores. All are safe under traffic. */

#ifndef SWITCH_STATS_H
#define SWITCH_STATS_H

#include "datapath/core.h"
#include "ports/port.h"

void stats_clear_port(struct port *port);
void stats_show_port(struct port *port);
void stats_show_port_extended(struct port *port);

/* What the cores have done since the last clearing. */
void stats_clear_forwarding(void);
void stats_show_forwarding(void);

#endif /* SWITCH_STATS_H */

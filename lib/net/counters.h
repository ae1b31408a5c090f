/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A port's counters in the log. Hold the loop's lock. */

#ifndef SLUICE_NET_COUNTERS_H
#define SLUICE_NET_COUNTERS_H

#include "port.h"

/* Log what the queues have counted against the guest, and not yet been logged. */
void port_log_troubles(struct sluice_port *port);

#endif /* SLUICE_NET_COUNTERS_H */

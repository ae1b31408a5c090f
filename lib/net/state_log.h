/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Saying in the log why a port carries no frames. Hold the loop's lock. */

#ifndef SLUICE_NET_STATE_LOG_H
#define SLUICE_NET_STATE_LOG_H

#include "port.h"

/* The state may have changed. Log it, if it lasts. */
void port_watch_state(struct sluice_port *port);

#endif /* SLUICE_NET_STATE_LOG_H */

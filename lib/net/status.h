/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* How far a port is from carrying traffic. Hold the loop's lock. */

#ifndef SLUICE_NET_STATUS_H
#define SLUICE_NET_STATUS_H

#include "port.h"

/* Whether a ring runs in each direction. */
bool port_link_is_up(const struct sluice_port *port);

/* The first step toward traffic that is missing. */
enum sluice_state port_state(struct sluice_port *port);

#endif /* SLUICE_NET_STATUS_H */

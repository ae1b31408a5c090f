/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Holding a port to its rate and broadcast limits, with librte_meter. */

#ifndef SWITCH_LIMITS_H
#define SWITCH_LIMITS_H

#include "core.h"

/* With the cores at rest, after the port's limits have changed. It starts with full allowances. */
void limits_configure(const struct port *port);

/*
 * On a core, for a port that has that limit. Drop and count the frames that exceed it, close up the
 * rest and return how many they are.
 */
unsigned int limit_rate(struct core *core, const struct port *port, struct rte_mbuf **packets,
			unsigned int count);
unsigned int limit_floods(struct core *core, const struct port *port, struct rte_mbuf **packets,
			  unsigned int count);

#endif /* SWITCH_LIMITS_H */

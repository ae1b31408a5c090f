/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Which core polls each stream, and which Tx queues the stream uses. The cores must be at rest. */

#ifndef SWITCH_PLACEMENT_H
#define SWITCH_PLACEMENT_H

#include "ports/port.h"

/*
 * A stream goes where the operator pinned it, or else stays where it is. One that has no place
 * goes to the least loaded core of its port's NUMA node, or of all if that node has none. This also
 * works out all else that the cores need to know of the ports' settings.
 */
void place_streams(void);

/* Take the streams of a set of ports off their cores. Pins stay. */
void unplace_streams(const struct port_set *set);

#endif /* SWITCH_PLACEMENT_H */

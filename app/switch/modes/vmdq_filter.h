/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Which VLANs a NIC lets into which of its pools.
 *
 * ethdev can change that only by restarting the port, which no guest may be able to cause. So
 * normally each guest's VLAN is open to all pools, and the switch checks what arrives. With zero
 * copy that would be too late, the frame being in the guest's memory by then: pools are set aside
 * for the VLAN of each guest's port.
 */

#ifndef SWITCH_VMDQ_FILTER_H
#define SWITCH_VMDQ_FILTER_H

#include <stdbool.h>
#include <stdint.h>

#include "ports/port.h"

struct vmdq_filter {
	bool untagged; /* For all pools or for none. */
	uint16_t count;
	uint16_t vlans[MAX_PORTS];
	uint64_t pools[MAX_PORTS];
};

/* The filter that these ports need, on a NIC with so many pools. */
struct vmdq_filter vmdq_filter_plan(struct port_set guest_ports, uint16_t pools);

/* Whether a NIC with the filter `present` can go on as it is. */
bool vmdq_filter_suffices(const struct vmdq_filter *present, const struct vmdq_filter *wanted);

/* Whether the pool gets the frames of a VLAN, or the untagged ones if that is 0. */
bool vmdq_filter_admits(const struct vmdq_filter *filter, uint16_t pool, uint16_t vlan);

/* Whether it gets those and no others. */
bool vmdq_filter_isolates(const struct vmdq_filter *filter, uint16_t pool, uint16_t vlan);

#endif /* SWITCH_VMDQ_FILTER_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "vmdq_filter.h"

/* It also gets the frames that match no pool. */
#define DEFAULT_POOL 0

static uint64_t
pools_of(const struct vmdq_filter *filter, uint16_t vlan)
{
	if (vlan == 0)
		return filter->untagged ? UINT64_MAX : 0;
	for (uint16_t i = 0; i < filter->count; i++) {
		if (filter->vlans[i] == vlan)
			return filter->pools[i];
	}
	return 0;
}

static void
admit(struct vmdq_filter *filter, uint16_t vlan, uint64_t pools)
{
	uint16_t i = 0;

	if (vlan == 0) {
		filter->untagged = true;
		return;
	}
	while (i < filter->count && filter->vlans[i] != vlan)
		i++;
	filter->count += i == filter->count;
	filter->vlans[i] = vlan;
	filter->pools[i] |= pools;
}

struct vmdq_filter
vmdq_filter_plan(struct port_set guest_ports, uint16_t pools)
{
	const uint16_t guests = port_set_count(&guest_ports);
	const bool set_aside = settings.zero_copy && guests < pools;
	struct vmdq_filter filter = {.untagged = !settings.zero_copy || guests == 0};
	const struct port *port;
	uint16_t first = DEFAULT_POOL + 1;

	PORT_FOREACH(port, guest_ports) {
		/* Spare pools are dealt out too, so that one more guest may find the plan right. */
		for (uint16_t pool = set_aside ? first++ : 0; pool < pools;
		     pool += set_aside ? guests : 1)
			admit(&filter, port->policy.vlan,
			      RTE_BIT64(pool) | RTE_BIT64(DEFAULT_POOL));
	}
	return filter;
}

bool
vmdq_filter_suffices(const struct vmdq_filter *present, const struct vmdq_filter *wanted)
{
	for (uint16_t i = 0; i < wanted->count; i++) {
		if (pools_of(present, wanted->vlans[i]) != wanted->pools[i])
			return false;
	}
	return !settings.zero_copy ||
	       (present->count == wanted->count && present->untagged == wanted->untagged);
}

bool
vmdq_filter_admits(const struct vmdq_filter *filter, uint16_t pool, uint16_t vlan)
{
	return (pools_of(filter, vlan) & RTE_BIT64(pool)) != 0;
}

bool
vmdq_filter_isolates(const struct vmdq_filter *filter, uint16_t pool, uint16_t vlan)
{
	unsigned int kinds = filter->untagged;

	for (uint16_t i = 0; i < filter->count; i++)
		kinds += (filter->pools[i] & RTE_BIT64(pool)) != 0;
	return pool != DEFAULT_POOL && kinds == 1 && vmdq_filter_admits(filter, pool, vlan);
}

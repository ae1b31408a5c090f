/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* What the operator allows on a port. */

#ifndef SWITCH_POLICY_H
#define SWITCH_POLICY_H

#include <stdbool.h>
#include <stdint.h>

#include "common/settings.h"
#include "common/vlan.h"

enum vlan_mode {
	VLANS_ALL,    /* Every VLAN, tagged, and untagged frames as a VLAN of their own. */
	VLANS_ACCESS, /* Only `vlan`, untagged. */
	VLANS_TRUNK,  /* Those in `allowed`, tagged but for `vlan`. */
};

/* Whether a guest may be handed unfinished frames. */
enum guest_offloads {
	OFFLOADS_AS_CREATED,
	OFFLOADS_ON,
	OFFLOADS_OFF,
};

struct port_policy {
	enum vlan_mode vlan_mode;
	uint16_t vlan;	 /* The VLAN of untagged frames, or 0. */
	uint16_t mirror; /* The port that gets copies of this one's frames, or NO_PORT. */
	bool down;
	enum guest_offloads guest_offloads;
	uint32_t flood_rate; /* Frames a second that it may have flooded. 0: any. */
	uint64_t rate;	     /* Bits a second that it may send. 0: any. */
	uint64_t locked_mac; /* The only source that it may use. 0: any. */
	struct vlan_set allowed;
};

#define DEFAULT_POLICY ((struct port_policy){.mirror = NO_PORT})

static inline bool
policy_carries(const struct port_policy *policy, uint16_t vlan)
{
	if (policy->vlan_mode == VLANS_TRUNK)
		return vlan_set_has(&policy->allowed, vlan) || (vlan != 0 && vlan == policy->vlan);
	return policy->vlan_mode == VLANS_ALL || vlan == policy->vlan;
}

#endif /* SWITCH_POLICY_H */

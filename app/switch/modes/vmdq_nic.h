/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The pools of a NIC with VMDq. */

#ifndef SWITCH_VMDQ_NIC_H
#define SWITCH_VMDQ_NIC_H

#include <stdbool.h>
#include <stdint.h>

#include "ports/nic_pools.h"
#include "vmdq_filter.h"

struct vmdq_nic {
	struct port *port; /* NULL while no NIC sorts. */
	struct nic_pools pools;
	struct vmdq_filter filter;
};

/*
 * Restart the port with pools for the VLANs of these guests, keeping the addresses that it has.
 * Return false if it cannot sort; it then runs as a plain port, if at all. Forwarding must be
 * paused, as for vmdq_nic_stop().
 */
bool vmdq_nic_start(struct vmdq_nic *nic, struct port *port, struct port_set guest_ports);
void vmdq_nic_stop(struct vmdq_nic *nic);

/*
 * Have a resting NIC give up the mbufs in the Rx queues of a set of pools. Return 0, 1 if that
 * took a restart of the whole port, or a negative errno value if the port is now unusable.
 */
int vmdq_nic_empty_pools(const struct vmdq_nic *nic, uint64_t pools);

/* These two are safe under traffic. The first returns 0 or a negative errno value. */
int vmdq_nic_add_mac(const struct vmdq_nic *nic, uint16_t pool, uint64_t mac);
void vmdq_nic_remove_mac(const struct vmdq_nic *nic, uint64_t mac);

#endif /* SWITCH_VMDQ_NIC_H */

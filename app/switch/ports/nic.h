/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Ports of DPDK's other drivers: NICs, bonds of them, and virtual devices. For the main thread. */

#ifndef SWITCH_NIC_H
#define SWITCH_NIC_H

#include "ethdev.h"

extern const struct port_ops nic_ops;

/* How the NIC runs unless it sorts into pools. */
struct port_shape nic_plain_shape(const struct port *port);

/* The mbufs that the rings of a NIC in this shape can hold. */
unsigned int nic_shape_mbufs(const struct port_shape *shape);

/* No core may be using the port. It has no queues afterwards. */
void nic_stop(struct port *port);

/* Stop the port and start it in another shape. Say why and return -1 if it stays stopped. */
int nic_reshape(struct port *port, const struct port_shape *shape);

/* Find the ports that a bond's arguments name. Say why and return -1 if one cannot be a member. */
int nic_bond_members(const struct port *bond, struct port_set *members);

/* Whether the arguments of a bond name this ethdev port as a member. */
bool nic_bond_names(const char *devargs, uint16_t ethdev);

#endif /* SWITCH_NIC_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Guests. Each is a port of libsluice, whose queues the cores use directly. One that was probed as
 * a device is an ethdev port as well, which lets DPDK's own tools see it; the others are not, so
 * DPDK's limit on ethdev ports does not bound their number. For the main thread.
 */

#ifndef SWITCH_GUEST_H
#define SWITCH_GUEST_H

#include "port.h"

/* A guest has this many Tx queues for spreading flows, unless --txq or `queues` says otherwise. */
#define GUEST_TX_QUEUES 8

/* Make a claimed port the guest behind an ethdev port of the Sluice driver. */
int guest_adopt(struct port *port, uint16_t ethdev);

/* Make it a guest with these driver arguments and no ethdev port. Say why and return -1 if not. */
int guest_create(struct port *port, const char *device_name, const char *arguments);

/* Whether a device's name is one that the Sluice driver answers to. */
bool guest_is_device(const char *name);

/* Whether a guest's path or arguments name a VDUSE device in place of a socket. */
bool guest_is_vduse(const char *text);

/* Look up the NUMA node of each guest's rings. Return the set of ports whose node changed. */
struct port_set guests_update_nodes(void);

#endif /* SWITCH_GUEST_H */

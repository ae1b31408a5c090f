/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Making ports from what the operator wrote, starting them and closing them. For the main thread.
 * Each function that can fail says why and returns -1.
 */

#ifndef SWITCH_LIFECYCLE_H
#define SWITCH_LIFECYCLE_H

#include "port.h"

struct port_request {
	enum origin origin;
	const char *text;
	const char *name;    /* May be NULL. */
	unsigned int number; /* The number to take if it is free, or NO_PORT. */
	bool with_ethdev;    /* For a guest: be an ethdev port too, if DPDK has one to spare. */
};

/*
 * Make a port of each device that EAL has probed, in order. It fails if one that EAL's options name
 * is missing, because all later ports would then have their neighbour's number and VLAN.
 */
int ports_create_from_eal(void);

/*
 * Add the ports that are made to `made`: a device may have several. None is left after a failure.
 */
int ports_create(const struct port_request *request, struct port_set *made);

/* The mbufs that the NICs which have been made will hold, in the most demanding mode. */
unsigned int ports_wanted_mbufs(void);

/* A bond's member is left without queues. After a failure the port must be closed. */
int port_start(struct port *port);

/* Close a port that no core uses, and free its number. */
void port_close(struct port *port);
void ports_close(void);

#endif /* SWITCH_LIFECYCLE_H */

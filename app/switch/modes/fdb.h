/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The forwarding table: which port has a MAC address on a VLAN.
 *
 * Cores look up and learn without ever waiting. Only the main thread removes entries. Each port
 * may learn settings.fdb_limit addresses, and the table has room for all ports' shares at once.
 */

#ifndef SWITCH_FDB_H
#define SWITCH_FDB_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#include <rte_common.h>

#include "common/mac.h"
#include "ports/port.h"

struct fdb_row {
	uint64_t mac;
	uint32_t age; /* Seconds since it last sent. */
	uint16_t vlan;
	uint16_t port;
};

static inline uint64_t
fdb_key(uint64_t mac, uint16_t vlan)
{
	return mac | (uint64_t)vlan << MAC_BITS;
}

/* The port, or NO_PORT. */
uint16_t fdb_lookup(uint64_t key);

/*
 * Note a frame's source. Return false if it could not be: the port has used up its share, or
 * another thread is adding an entry at this moment.
 */
bool fdb_learn(uint64_t key, uint16_t port);

/* The rest is for the main thread. */

/* With the cores at rest: make room for so many ports. Say why and return -1 on failure. */
int fdb_reserve(unsigned int port_count);

/* Remove the entries of a set of ports, or those of an address on every VLAN. */
void fdb_flush(struct port_set set);
void fdb_forget(uint64_t mac);

/* Set the clock, in seconds, and remove entries silent for over `max_age` unless that is 0. */
void fdb_advance(uint32_t now, uint32_t max_age);

/* Fetch the next entry. `cursor` starts at 0. Return false after the last. */
bool fdb_next(uint32_t *cursor, struct fdb_row *row);

#endif /* SWITCH_FDB_H */

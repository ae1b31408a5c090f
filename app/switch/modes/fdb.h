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

int fdb_init(void);

/* The port, or NO_PORT. */
uint16_t fdb_lookup(uint64_t key);

/*
 * Note a frame's source. Return false if it could not be: the port has used up its share, or
 * another thread is adding an entry at this moment.
 */
bool fdb_learn(uint64_t key, uint16_t port);

/* The rest is for the main thread. */

/* Remove the entries of a set of ports. */
void fdb_flush(uint64_t port_set);

/* Set the clock, in seconds, and remove entries silent for over `max_age` unless that is 0. */
void fdb_advance(uint32_t now, uint32_t max_age);

/* Fetch the next entry. `cursor` starts at 0. Return false after the last. */
bool fdb_next(uint32_t *cursor, struct fdb_row *row);

#endif /* SWITCH_FDB_H */

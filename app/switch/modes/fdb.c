/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "fdb.h"

#include <stdio.h>
#include <sys/random.h>

#include <rte_hash.h>
#include <rte_jhash.h>
#include <rte_malloc.h>
#include <rte_spinlock.h>

#include "common/grace.h"
#include "common/report.h"
#include "common/settings.h"
#include "ports/port.h"

enum state {
	ENTRY_FREE,
	ENTRY_USED,
	ENTRY_RETIRED, /* Out of the hash, but a core may still be looking at it. */
};

/* Indexed by the key's position in the hash. */
struct entry {
	uint64_t key;
	_Atomic uint32_t seen;
	/* The port's id plus 1, so that an entry which is not in use names no port. */
	_Atomic uint16_t owner;
	_Atomic uint8_t state;
};

static struct {
	struct rte_hash *hash;
	struct entry *entries;
	unsigned int shares; /* The number of ports that it has room for. */
	_Atomic uint32_t now;
	rte_spinlock_t writer __rte_cache_aligned; /* The hash takes one writer at a time. */
	_Atomic uint32_t end;			   /* No entry from here on has ever been used. */
	_Atomic uint32_t learned[MAX_PORTS];
} table;

uint16_t
fdb_lookup(uint64_t key)
{
	const int32_t position = rte_hash_lookup(table.hash, &key);
	const uint16_t owner = position >= 0 ? table.entries[position].owner : 0;

	return owner != 0 ? owner - 1 : NO_PORT;
}

/* Learning */

static bool
take_share(uint16_t port)
{
	if (table.learned[port] >= settings.fdb_limit)
		return false;
	if (++table.learned[port] <= settings.fdb_limit)
		return true;
	table.learned[port]--;
	return false;
}

static bool
insert(uint64_t key, uint16_t port)
{
	struct entry *entry;
	int32_t position;

	if (!rte_spinlock_trylock(&table.writer))
		return false;
	position = rte_hash_lookup(table.hash, &key) < 0 ? rte_hash_add_key(table.hash, &key) : -1;
	if (position >= 0) {
		entry = &table.entries[position];
		entry->key = key;
		entry->seen = table.now;
		entry->owner = port + 1;
		entry->state = ENTRY_USED;
		if ((uint32_t)position >= table.end)
			table.end = position + 1;
	}
	rte_spinlock_unlock(&table.writer);
	return position >= 0;
}

/* It fails if another core, or ageing, gets to the entry first. */
static bool
move(struct entry *entry, uint16_t port)
{
	uint16_t owner = entry->owner;

	if (owner == 0 || !atomic_compare_exchange_strong(&entry->owner, &owner, port + 1))
		return false;
	table.learned[owner - 1]--;
	entry->seen = table.now;
	return true;
}

bool
fdb_learn(uint64_t key, uint16_t port)
{
	const int32_t position = rte_hash_lookup(table.hash, &key);

	if (position >= 0 && table.entries[position].owner == port + 1) {
		if (table.entries[position].seen != table.now)
			table.entries[position].seen = table.now;
		return true;
	}
	if (!take_share(port))
		return false;
	if (!(position >= 0 ? move(&table.entries[position], port) : insert(key, port))) {
		table.learned[port]--;
		return false;
	}
	invalidate_routes();
	return true;
}

/* Removal */

static void
retire(struct entry *entry)
{
	rte_spinlock_lock(&table.writer);
	rte_hash_del_key(table.hash, &entry->key);
	rte_spinlock_unlock(&table.writer);
	table.learned[atomic_exchange(&entry->owner, 0) - 1]--;
	entry->state = ENTRY_RETIRED;
}

static void
recycle_retired(void)
{
	invalidate_routes();
	grace_wait();
	for (uint32_t position = 0; position < table.end; position++) {
		if (table.entries[position].state != ENTRY_RETIRED)
			continue;
		table.entries[position].state = ENTRY_FREE;
		rte_hash_free_key_with_position(table.hash, position);
	}
}

static void
remove_entries(const struct port_set *set, uint64_t mac, uint32_t max_age)
{
	struct fdb_row row;
	uint32_t cursor = 0;
	bool removed = false;

	while (fdb_next(&cursor, &row)) {
		if (port_set_has(set, row.port) || row.mac == mac || row.age > max_age) {
			retire(&table.entries[cursor - 1]);
			removed = true;
		}
	}
	if (removed)
		recycle_retired();
}

void
fdb_flush(struct port_set set)
{
	const struct port *port;

	PORT_FOREACH(port, set) {
		if (table.learned[port->id] != 0) {
			remove_entries(&set, 0, UINT32_MAX);
			return;
		}
	}
}

void
fdb_forget(uint64_t mac)
{
	remove_entries(&(struct port_set){0}, mac, UINT32_MAX);
}

void
fdb_advance(uint32_t now, uint32_t max_age)
{
	if (now == table.now)
		return;
	table.now = now;
	/* Frames that follow a cached route refresh nothing, so send the next ones the long way. */
	invalidate_routes();
	if (max_age != 0)
		remove_entries(&(struct port_set){0}, 0, max_age);
}

bool
fdb_next(uint32_t *cursor, struct fdb_row *row)
{
	while (*cursor < table.end) {
		const struct entry *entry = &table.entries[(*cursor)++];

		if (entry->state != ENTRY_USED)
			continue;
		row->mac = entry->key & MAC_MASK;
		row->vlan = entry->key >> MAC_BITS;
		row->port = entry->owner - 1;
		row->age = table.now - entry->seen;
		return true;
	}
	return false;
}

/* Growing */

static struct rte_hash *
create_hash(unsigned int shares, uint32_t capacity)
{
	char name[RTE_HASH_NAMESIZE];
	struct rte_hash_parameters parameters = {
		.name = name,
		.entries = capacity,
		.key_len = sizeof(uint64_t),
		/* Seeded and not linear, unlike CRC, so that a guest cannot aim at a bucket. */
		.hash_func = rte_jhash,
		.socket_id = SOCKET_ID_ANY,
		.extra_flag = RTE_HASH_EXTRA_FLAGS_RW_CONCURRENCY_LF,
	};

	snprintf(name, sizeof(name), "switch_fdb_%u", shares);
	if (getentropy(&parameters.hash_func_init_val, sizeof(uint32_t)) != 0)
		return NULL;
	return rte_hash_create(&parameters);
}

/* Put a new, empty table in place of the present one, and move the entries over. */
static void
replace_table(struct rte_hash *hash, struct entry *entries)
{
	struct entry *old = table.entries;
	const uint32_t old_end = table.end;

	rte_hash_free(table.hash);
	table.hash = hash;
	table.entries = entries;
	table.end = 0;
	for (const struct entry *entry = old; entry != old + old_end; entry++) {
		if (entry->state == ENTRY_USED && !insert(entry->key, entry->owner - 1))
			table.learned[entry->owner - 1]--;
	}
	rte_free(old);
}

int
fdb_reserve(unsigned int port_count)
{
	const unsigned int shares = rte_align32pow2(RTE_MAX(port_count, 32u));
	/* A cuckoo hash starts to refuse keys when it is nearly full. */
	const uint32_t capacity = shares * settings.fdb_limit * 5 / 4 + 64;
	struct rte_hash *hash;
	struct entry *entries;

	if (shares <= table.shares)
		return 0;
	hash = create_hash(shares, capacity);
	entries = rte_calloc(NULL, capacity, sizeof(*entries), 0);
	if (hash == NULL || entries == NULL) {
		rte_hash_free(hash);
		rte_free(entries);
		return fail(
			"cannot allocate the forwarding table for %u ports; give EAL more memory or "
			"lower --fdb-limit",
			shares);
	}
	replace_table(hash, entries);
	table.shares = shares;
	return 0;
}

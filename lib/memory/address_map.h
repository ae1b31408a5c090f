/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Translation of the addresses found in descriptors. Guest physical memory and the IOTLB are both
 * such a map, so the data path has one way to translate.
 *
 * A map has no lock. Any number of bursts may look addresses up at once, and its owner changes it
 * only while they are paused.
 */

#ifndef SLUICE_MEMORY_ADDRESS_MAP_H
#define SLUICE_MEMORY_ADDRESS_MAP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The values of an IOTLB message's permissions (vhost-user, "An IOTLB message"). */
#define ACCESS_READ 1
#define ACCESS_WRITE 2

/* Addresses that are contiguous for the guest and in this process. */
struct span {
	uint64_t start; /* A guest physical address or, in the IOTLB, an I/O virtual address. */
	uint64_t size;	/* Never 0, and start + size does not wrap. */
	char *host;	/* Where `start` lies in this process. */
	uint64_t guest_address;	 /* Physical, for the dirty log. */
	struct mapping *mapping; /* What `host` points into. A span holds no reference. */
	uint8_t access;		 /* ACCESS_ bits: what the device may do here. */
};

/* Disjoint spans in order of address. All zeros is an empty map. */
struct address_map {
	struct span *spans;
	uint32_t count;
	uint32_t capacity;
	bool is_complete; /* An IOTLB with every translation, so that a miss is a bad address. */
};

/* Whether a range has at least one byte, and its end fits in 64 bits. */
static inline bool
range_is_valid(uint64_t start, uint64_t size)
{
	return size != 0 && start + size > start;
}

static inline bool
span_contains(const struct span *span, uint64_t address)
{
	return address - span->start < span->size;
}

/* The span that holds `address`, or NULL. Valid until the map changes. */
static inline const struct span *
address_map_find(const struct address_map *map, uint64_t address)
{
	const struct span *span = map->spans;

	if (map->count == 0)
		return NULL;
	/* The steps depend only on the count, so scattered addresses cost no mispredictions. */
	for (uint32_t left = map->count; left > 1; left -= left / 2)
		span += span[left / 2].start <= address ? left / 2 : 0;
	return span_contains(span, address) ? span : NULL;
}

/* Make room for `count` spans in all, so that inserting them cannot fail. 0 or -ENOMEM. */
int address_map_reserve(struct address_map *map, uint32_t count);

/* Add a copy of a span, whose range must be valid. Return 0, -EEXIST on overlap, or -ENOMEM. */
int address_map_insert(struct address_map *map, const struct span *span);

/* Remove, whole, every span that has a byte between `first` and `last` inclusive. */
void address_map_remove(struct address_map *map, uint64_t first, uint64_t last);

/* Free the spans, leaving an empty map. */
void address_map_clear(struct address_map *map);

#endif /* SLUICE_MEMORY_ADDRESS_MAP_H */

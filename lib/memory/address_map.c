/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Editing an address map, which is a sorted array: lookups are many, and changes few. */

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include <rte_common.h>
#include <rte_debug.h>

#include "address_map.h"

/* The index of the first span that ends after `address`, or the count if none does. */
static uint32_t
first_reaching(const struct address_map *map, uint64_t address)
{
	uint32_t low = 0;
	uint32_t high = map->count;

	while (low < high) {
		uint32_t middle = (low + high) / 2;

		if (map->spans[middle].start + map->spans[middle].size > address)
			high = middle;
		else
			low = middle + 1;
	}
	return low;
}

/* Move the spans from index `from` onward to index `to`. */
static void
shift_tail(struct address_map *map, uint32_t from, uint32_t to)
{
	RTE_ASSERT(from <= map->count && to + (map->count - from) <= map->capacity);
	memmove(&map->spans[to], &map->spans[from], (map->count - from) * sizeof(struct span));
	map->count += to - from;
}

int
address_map_reserve(struct address_map *map, uint32_t count)
{
	if (count <= map->capacity)
		return 0;

	uint32_t capacity = RTE_MAX(count, 2 * map->capacity);
	struct span *spans = reallocarray(map->spans, capacity, sizeof(*spans));

	if (spans == NULL)
		return -ENOMEM;
	map->spans = spans;
	map->capacity = capacity;
	return 0;
}

int
address_map_insert(struct address_map *map, const struct span *span)
{
	uint32_t index = first_reaching(map, span->start);

	RTE_ASSERT(range_is_valid(span->start, span->size));
	if (index < map->count && map->spans[index].start < span->start + span->size)
		return -EEXIST;
	if (address_map_reserve(map, map->count + 1) != 0)
		return -ENOMEM;
	shift_tail(map, index, index + 1);
	map->spans[index] = *span;
	return 0;
}

void
address_map_remove(struct address_map *map, uint64_t first, uint64_t last)
{
	uint32_t begin = first_reaching(map, first);
	uint32_t end = begin;

	RTE_ASSERT(first <= last);
	while (end < map->count && map->spans[end].start <= last)
		end++;
	if (end != begin)
		shift_tail(map, end, begin);
}

void
address_map_clear(struct address_map *map)
{
	free(map->spans);
	*map = (struct address_map){0};
}

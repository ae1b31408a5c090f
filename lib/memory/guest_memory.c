/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Building and searching a table of regions. */

#include <errno.h>
#include <stdlib.h>

#include <rte_debug.h>

#include "guest_memory.h"

/* The part of a region from `offset` on, as a span whose first address is `start`. */
static struct span
region_span(const struct region *region, uint64_t start, uint64_t offset)
{
	RTE_ASSERT(offset < region->size);
	return (struct span){
		.start = start,
		.size = region->size - offset,
		.host = region->mapping->data + offset,
		.guest_address = region->guest_address + offset,
		.mapping = region->mapping,
		.access = ACCESS_READ | ACCESS_WRITE,
	};
}

int
guest_memory_add(struct guest_memory *memory, const struct region *region)
{
	if (!range_is_valid(region->guest_address, region->size) ||
	    !range_is_valid(region->user_address, region->size))
		return -EINVAL;
	if (memory->count == GUEST_MEMORY_MAX_REGIONS ||
	    region->size > GUEST_MEMORY_MAX_BYTES - memory->bytes)
		return -ENOSPC;

	struct region *regions = reallocarray(memory->regions, memory->count + 1, sizeof(*regions));

	if (regions == NULL)
		return -ENOMEM;
	memory->regions = regions;

	struct span span = region_span(region, region->guest_address, 0);
	int error = address_map_insert(&memory->physical, &span);

	if (error != 0)
		return error;
	mapping_hold(region->mapping);
	regions[memory->count++] = *region;
	memory->bytes += region->size;
	RTE_ASSERT(memory->physical.count == memory->count);
	return 0;
}

int
guest_memory_copy(struct guest_memory *copy, const struct guest_memory *memory,
		  const struct region *except)
{
	int error = 0;

	RTE_ASSERT(copy->count == 0);
	for (uint32_t i = 0; i < memory->count && error == 0; i++)
		if (&memory->regions[i] != except)
			error = guest_memory_add(copy, &memory->regions[i]);
	return error;
}

void
guest_memory_clear(struct guest_memory *memory)
{
	for (uint32_t i = 0; i < memory->count; i++)
		mapping_release(memory->regions[i].mapping);
	free(memory->regions);
	address_map_clear(&memory->physical);
	*memory = (struct guest_memory){0};
}

const struct region *
guest_memory_find(const struct guest_memory *memory, const struct region *like)
{
	for (uint32_t i = 0; i < memory->count; i++) {
		const struct region *region = &memory->regions[i];

		if (region->guest_address == like->guest_address &&
		    region->user_address == like->user_address && region->size == like->size)
			return region;
	}
	return NULL;
}

struct mapping *
guest_memory_find_mapping(const struct guest_memory *memory, const struct file_range *range)
{
	for (uint32_t i = 0; i < memory->count; i++)
		if (mapping_matches(memory->regions[i].mapping, range))
			return memory->regions[i].mapping;
	return NULL;
}

bool
guest_memory_from_user(const struct guest_memory *memory, uint64_t user_address, struct span *span)
{
	for (uint32_t i = 0; i < memory->count; i++) {
		const struct region *region = &memory->regions[i];
		uint64_t offset = user_address - region->user_address;

		if (offset < region->size) {
			*span = region_span(region, user_address, offset);
			return true;
		}
	}
	return false;
}

bool
guest_memory_faulted(const struct guest_memory *memory)
{
	for (uint32_t i = 0; i < memory->count; i++)
		if (mapping_faulted(memory->regions[i].mapping))
			return true;
	return false;
}

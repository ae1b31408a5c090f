/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <stdlib.h>

#include "memory_hold.h"

bool
memory_hold_equals(const struct memory_hold *hold, const struct guest_memory *memory)
{
	if (hold->count != memory->count)
		return false;
	for (uint32_t i = 0; i < hold->count; i++)
		if (hold->mappings[i] != memory->regions[i].mapping)
			return false;
	return true;
}

static bool
has_mapping(const struct guest_memory *memory, const struct mapping *mapping)
{
	for (uint32_t i = 0; i < memory->count; i++)
		if (memory->regions[i].mapping == mapping)
			return true;
	return false;
}

bool
memory_hold_is_within(const struct memory_hold *hold, const struct guest_memory *memory)
{
	for (uint32_t i = 0; i < hold->count; i++)
		if (!has_mapping(memory, hold->mappings[i]))
			return false;
	return true;
}

bool
memory_hold_replace(struct memory_hold *hold, const struct guest_memory *memory)
{
	struct mapping **mappings = NULL;

	if (memory->count > 0 &&
	    (mappings = malloc(memory->count * sizeof(struct mapping *))) == NULL)
		return false;
	for (uint32_t i = 0; i < memory->count; i++)
		mappings[i] = mapping_hold(memory->regions[i].mapping);
	memory_hold_release(hold);
	*hold = (struct memory_hold){memory->count, mappings};
	return true;
}

void
memory_hold_release(struct memory_hold *hold)
{
	for (uint32_t i = 0; i < hold->count; i++)
		mapping_release(hold->mappings[i]);
	free(hold->mappings);
	*hold = (struct memory_hold){0};
}

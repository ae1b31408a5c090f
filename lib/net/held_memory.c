/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A copy of a port's table of regions, whose references keep them mapped for the application. */

#include <errno.h>
#include <stdlib.h>

#include <rte_debug.h>

#include "port.h"
#include "sluice_memory.h"

struct sluice_memory {
	struct guest_memory table;
};

struct sluice_memory *
sluice_memory_hold(struct sluice_port *port)
{
	struct sluice_memory *memory = calloc(1, sizeof(*memory));

	if (memory == NULL)
		return NULL;
	loop_lock();

	const int error = guest_memory_copy(&memory->table, &port->device.session.memory, NULL);

	loop_unlock();
	if (error == 0)
		return memory;
	sluice_memory_release(memory);
	errno = -error;
	return NULL;
}

void
sluice_memory_release(struct sluice_memory *memory)
{
	if (memory != NULL)
		guest_memory_clear(&memory->table);
	free(memory);
}

uint32_t
sluice_memory_count(const struct sluice_memory *memory)
{
	return memory->table.count;
}

struct sluice_memory_region
sluice_memory_region_at(const struct sluice_memory *memory, uint32_t index)
{
	RTE_ASSERT(index < memory->table.count);

	const struct region *region = &memory->table.regions[index];

	return (struct sluice_memory_region){
		.guest_address = region->guest_address,
		.user_address = region->user_address,
		.size = region->size,
		.data = region->mapping->data,
		.mapping = region->mapping->start,
		.mapping_size = region->mapping->length,
	};
}

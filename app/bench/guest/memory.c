/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Creating a guest's memory, and handing out blocks of it. */

#include "memory.h"

#include <err.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <unistd.h>

enum {
	LINE = 64,
	PAGE = 4096,
	GRANULE = 128 << 10,
	HUGEPAGE = 2 << 20,
	/* Between regions in the guest's address space, so that a back end cannot join them. */
	REGION_GAP = HUGEPAGE,
};

void *
allocate(size_t count, size_t size)
{
	void *array = calloc(count, size);

	if (array == NULL)
		err(EXIT_FAILURE, "calloc");
	return array;
}

void *
map_new_file(size_t size, unsigned int memfd_flags, int *fd)
{
	*fd = memfd_create("bench-guest", memfd_flags);
	if (*fd < 0 || ftruncate(*fd, (off_t)size) != 0)
		err(EXIT_FAILURE, "cannot create a memory file");

	void *base = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_POPULATE, *fd, 0);

	if (base == MAP_FAILED)
		err(EXIT_FAILURE, "cannot map %zu KiB", size >> 10);
	return base;
}

void
memory_create(struct memory *memory, size_t bytes, unsigned int regions, enum memory_layout layout)
{
	const bool scattered = layout == MEMORY_SCATTERED;
	size_t size = roundup(bytes + bytes / 8, HUGEPAGE);

	if (scattered)
		size *= 2;
	if (scattered || regions > 1)
		size = MAX(size, (size_t)MAX_REGIONS * GRANULE);
	*memory = (struct memory){
		.layout = layout,
		.regions = regions,
		.granules = size / GRANULE,
		.granule_used = allocate(size / GRANULE, sizeof(uint32_t)),
	};
	memory->base =
		map_new_file(size, layout == MEMORY_SMALL_PAGES ? 0 : MFD_HUGETLB, &memory->fd);

	/* Otherwise the first blocks of all granules would compete for the same cache sets. */
	for (unsigned int i = 0; scattered && i < memory->granules; i++)
		memory->granule_used[i] = random() % (GRANULE / 2 / LINE) * LINE;
}

/* The inverse of region_of(). */
static size_t
first_granule(const struct memory *memory, size_t region)
{
	return howmany(region * memory->granules, memory->regions);
}

static size_t
region_of(const struct memory *memory, size_t granule)
{
	return granule * memory->regions / memory->granules;
}

struct region
memory_region(const struct memory *memory, unsigned int index)
{
	size_t offset = first_granule(memory, index) * GRANULE;

	return (struct region){
		.guest_address = offset + (uint64_t)index * REGION_GAP,
		.size = first_granule(memory, index + 1) * GRANULE - offset,
		.user_address = (uintptr_t)memory->base + offset,
		.file_offset = offset,
	};
}

struct block
memory_alloc(struct memory *memory, size_t size)
{
	size = roundup(size, memory->layout == MEMORY_PAGE_ALIGNED ? PAGE : LINE);
	if (memory->layout == MEMORY_SCATTERED)
		memory->current = random() % memory->granules;
	for (unsigned int tries = 0; memory->granule_used[memory->current] + size > GRANULE;) {
		if (++tries == memory->granules)
			errx(EXIT_FAILURE, "no room for %zu bytes in guest memory", size);
		memory->current = (memory->current + 1) % memory->granules;
	}

	size_t offset = (size_t)memory->current * GRANULE + memory->granule_used[memory->current];

	memory->granule_used[memory->current] += size;
	return (struct block){
		.data = memory->base + offset,
		.guest_address = offset + region_of(memory, memory->current) * REGION_GAP,
	};
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The regions that a front end has shared (vhost-user, "Memory regions description").
 *
 * A table belongs to the control thread, and bursts read only its `physical` map. A table in use is
 * never edited: its successor is built beside it, sharing the mappings that stay, so traffic pauses
 * only for the swap.
 */

#ifndef SLUICE_MEMORY_GUEST_MEMORY_H
#define SLUICE_MEMORY_GUEST_MEMORY_H

#include "address_map.h"
#include "mapping.h"

#define GUEST_MEMORY_MAX_REGIONS 509
/* 32 front ends at this limit would fill a 47-bit address space. */
#define GUEST_MEMORY_MAX_BYTES (UINT64_C(4) << 40)

struct region {
	uint64_t guest_address; /* Physical. */
	uint64_t user_address;	/* In the front end's address space. These may overlap. */
	uint64_t size;
	struct mapping *mapping; /* Its `data` is the region's first byte. */
};

/* All zeros is an empty table. */
struct guest_memory {
	struct region *regions; /* In the order in which they were added. */
	uint32_t count;
	uint64_t bytes;		     /* The sum of their sizes. */
	struct address_map physical; /* The same regions, by guest physical address. */
};

/*
 * Add a region, taking a reference to its mapping. Return 0, -EINVAL if its addresses wrap,
 * -EEXIST if it overlaps another, -ENOSPC past a limit, or -ENOMEM.
 */
int guest_memory_add(struct guest_memory *memory, const struct region *region);

/*
 * Fill the empty table `copy` with every region but `except`, which may be NULL. Return 0 or
 * -ENOMEM; the caller clears `copy` in either case.
 */
int guest_memory_copy(struct guest_memory *copy, const struct guest_memory *memory,
		      const struct region *except);

/* Release every region's mapping, leaving an empty table. */
void guest_memory_clear(struct guest_memory *memory);

/*
 * The region with the same addresses and size, or NULL. These are what identifies a region
 * (vhost-user, VHOST_USER_REM_MEM_REG).
 */
const struct region *guest_memory_find(const struct guest_memory *memory,
				       const struct region *like);

/* A mapping of exactly this range that the table already has, or NULL. It is not held. */
struct mapping *guest_memory_find_mapping(const struct guest_memory *memory,
					  const struct file_range *range);

/*
 * Describe the memory from a front end's address to the end of its region, if there is one. Rings
 * and IOTLB updates are given by such addresses (vhost-user, "Memory access").
 */
bool guest_memory_from_user(const struct guest_memory *memory, uint64_t user_address,
			    struct span *span);

/* Whether an access to any region has faulted; see mapping_faulted(). */
bool guest_memory_faulted(const struct guest_memory *memory);

#endif /* SLUICE_MEMORY_GUEST_MEMORY_H */

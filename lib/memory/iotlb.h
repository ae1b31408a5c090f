/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A bounded cache of a virtual IOMMU's translations. Entries point into guest memory without
 * holding it, so the owner clears the cache whenever the regions change.
 */

#ifndef SLUICE_MEMORY_IOTLB_H
#define SLUICE_MEMORY_IOTLB_H

#include "guest_memory.h"

#define IOTLB_MAX_ENTRIES 8192

/* All zeros is an empty cache. */
struct iotlb {
	struct address_map map;
	uint32_t next_victim;
};

struct iotlb_update {
	uint64_t iova;
	uint64_t size;
	uint64_t user_address;
	uint8_t access;
};

/*
 * Add a translation in place of any that it overlaps. Parts that lie beyond the shared memory are
 * left out. Return 0, -EINVAL if the range is empty or wraps, -EFAULT if even its first byte is
 * not shared, or -ENOMEM.
 */
int iotlb_insert(struct iotlb *iotlb, const struct guest_memory *memory,
		 const struct iotlb_update *update);

/* A range that wraps reaches to the end of the address space. */
void iotlb_invalidate(struct iotlb *iotlb, uint64_t iova, uint64_t size);

void iotlb_clear(struct iotlb *iotlb);

#endif /* SLUICE_MEMORY_IOTLB_H */

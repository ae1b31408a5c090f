/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A bounded cache of a virtual IOMMU's translations (vhost-user, "IOMMU support").
 *
 * Bursts read `map`, so the control thread calls these functions only while they are paused.
 * Entries point into guest memory without holding it, so the owner clears the cache whenever the
 * regions change.
 */

#ifndef SLUICE_MEMORY_IOTLB_H
#define SLUICE_MEMORY_IOTLB_H

#include "guest_memory.h"

#define IOTLB_MAX_ENTRIES 8192

/* All zeros is an empty cache. */
struct iotlb {
	struct address_map map;
	uint32_t next_victim; /* The index in `map` of the entry to evict next. */
};

/* `size` bytes from I/O virtual address `iova` on lie at `user_address` in the front end. */
struct iotlb_update {
	uint64_t iova;
	uint64_t size;
	uint64_t user_address;
	uint8_t access; /* ACCESS_ bits. */
};

/*
 * Add a translation in place of any that it overlaps. Parts that lie beyond the shared memory are
 * left out. Return 0, -EINVAL if the range is empty or wraps, -EFAULT if even its first byte is
 * not shared, or -ENOMEM.
 */
int iotlb_insert(struct iotlb *iotlb, const struct guest_memory *memory,
		 const struct iotlb_update *update);

/* Remove, whole, every entry that the range touches. One that wraps reaches to the last address. */
void iotlb_invalidate(struct iotlb *iotlb, uint64_t iova, uint64_t size);

/* Remove every entry, and free their memory. */
void iotlb_clear(struct iotlb *iotlb);

#endif /* SLUICE_MEMORY_IOTLB_H */

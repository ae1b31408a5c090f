/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Turning a front end's IOTLB updates into spans, and keeping their number bounded. */

#include <errno.h>

#include <rte_common.h>
#include <rte_debug.h>

#include "iotlb.h"

/*
 * The data path records no use, since that would cost it a shared write. Victims are scattered
 * instead: an evicted entry is simply asked for again.
 */
static void
evict_one(struct iotlb *iotlb)
{
	const uint32_t stride = 2731; /* Odd, so every index has its turn. */
	uint64_t victim = iotlb->map.spans[iotlb->next_victim].start;

	RTE_ASSERT(iotlb->map.count == IOTLB_MAX_ENTRIES);
	address_map_remove(&iotlb->map, victim, victim);
	iotlb->next_victim = (iotlb->next_victim + stride) % IOTLB_MAX_ENTRIES;
}

int
iotlb_insert(struct iotlb *iotlb, const struct guest_memory *memory,
	     const struct iotlb_update *update)
{
	uint32_t most = RTE_MIN(iotlb->map.count + memory->count, (uint32_t)IOTLB_MAX_ENTRIES);
	struct span span;

	if (!range_is_valid(update->iova, update->size) ||
	    !range_is_valid(update->user_address, update->size))
		return -EINVAL;
	if (!guest_memory_from_user(memory, update->user_address, &span))
		return -EFAULT;
	/* From here on nothing can fail, so a refused update changes nothing. */
	if (address_map_reserve(&iotlb->map, most) != 0)
		return -ENOMEM;

	iotlb_invalidate(iotlb, update->iova, update->size);
	/* One entry for each region that the range crosses. */
	for (uint64_t done = 0; done < update->size; done += span.size) {
		if (!guest_memory_from_user(memory, update->user_address + done, &span))
			break;
		span.start = update->iova + done;
		span.size = RTE_MIN(span.size, update->size - done);
		span.access = update->access;
		if (iotlb->map.count == IOTLB_MAX_ENTRIES)
			evict_one(iotlb);
		address_map_insert(&iotlb->map, &span);
	}
	return 0;
}

void
iotlb_invalidate(struct iotlb *iotlb, uint64_t iova, uint64_t size)
{
	if (size != 0)
		address_map_remove(&iotlb->map, iova,
				   range_is_valid(iova, size) ? iova + size - 1 : UINT64_MAX);
}

void
iotlb_clear(struct iotlb *iotlb)
{
	address_map_clear(&iotlb->map);
}

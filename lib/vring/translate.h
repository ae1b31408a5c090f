/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Finding the span that an address in a descriptor lies in. Only the ring's owner may call these.
 *
 * Most often that is the ring's window, the span that was used last. An IOTLB can have thousands,
 * so for a large map the ring also remembers, by page, where in the map it last found an address.
 * Such a hint is checked before it is used, and so needs no invalidation when the map changes.
 */

#ifndef SLUICE_VRING_TRANSLATE_H
#define SLUICE_VRING_TRANSLATE_H

#include <rte_branch_prediction.h>

#include "virtq.h"

#define IOMMU_PAGE 4096
/* A map this small is searched as quickly as a hint is checked. */
#define FEW_SPANS 4
/* Translations count as lasting once this many laps of the ring have gone by without a miss. */
#define LAPS_TO_SETTLE 8

/* The span that holds `address`, or NULL. */
static __rte_always_inline const struct span *
vring_find_span(struct virtq *ring, uint64_t address)
{
	const struct address_map *map = ring->map;

	if (map->count <= FEW_SPANS)
		return address_map_find(map, address);

	uint16_t *hint = &ring->span_hints[address / IOMMU_PAGE % VRING_SPAN_HINTS];

	if (likely(*hint < map->count && span_contains(&map->spans[*hint], address)))
		return &map->spans[*hint];

	const struct span *span = address_map_find(map, address);

	if (span != NULL)
		*hint = span - map->spans;
	return span;
}

/* What the device does with the data in a ring's buffers. */
static __rte_always_inline uint8_t
vring_data_access(bool writable)
{
	return writable ? ACCESS_WRITE : ACCESS_READ;
}

/* The next address is likely to fall in the same span. A window must allow the data's access. */
static __rte_always_inline void
vring_set_window(struct virtq *ring, const struct span *span)
{
	RTE_ASSERT((span->access & vring_data_access(ring->writable)) != 0);
	ring->window = span;
	ring->window_index = span - ring->map->spans;
}

/* A translation is missing, or may be soon. */
static inline void
vring_unsettle(struct virtq *ring)
{
	ring->unsettled = LAPS_TO_SETTLE * ring->size;
}

#endif /* SLUICE_VRING_TRANSLATE_H */

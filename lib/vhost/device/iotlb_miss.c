/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Each ring remembers its outstanding misses in a small table, indexed by page. */

#include "iotlb_miss.h"

#define MISS_PAGE 4096
/*
 * The front end does not answer a miss for an unmapped address, so requests must expire. But not
 * soon: a repeat that arrives after the guest has unmapped the buffer is a fault in its IOMMU.
 */
#define MISS_PATIENCE_MS 3000
#define MISS_RESEND_MS 50

bool
iotlb_miss_report(struct vhost_ring *ring, uint64_t iova, uint8_t access)
{
	struct ring_miss *miss = &ring->misses[iova / MISS_PAGE % RING_MISSES];
	const uint64_t now = loop_now_ms();

	/* A slot taken by another page makes this one wait too, which bounds the rate. */
	if (now < miss->expiry_ms)
		return false;

	const bool sent = ring->device->transport->iotlb_miss(ring->device, iova, access);

	*miss = (struct ring_miss){
		.iova = iova,
		.expiry_ms = now + (sent ? MISS_PATIENCE_MS : MISS_RESEND_MS),
		.access = access,
	};
	return sent;
}

void
iotlb_miss_answered(struct vhost_ring *ring, const struct iotlb_update *update)
{
	for (struct ring_miss *miss = ring->misses; miss < ring->misses + RING_MISSES; miss++)
		if (miss->iova - update->iova < update->size &&
		    (miss->access & ~update->access) == 0)
			miss->expiry_ms = 0;
}

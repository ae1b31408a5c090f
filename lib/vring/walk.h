/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The general way to fetch: chains, indirect tables, either byte order, and pieces behind an IOMMU.
 */

#ifndef SLUICE_VRING_WALK_H
#define SLUICE_VRING_WALK_H

#include "buffer.h"

/* Do as vring_fetch_more() does, one descriptor at a time. Every walk is bounded. */
bool vring_walk(struct virtq *ring, struct vring_batch *batch, uint32_t wanted);

#endif /* SLUICE_VRING_WALK_H */

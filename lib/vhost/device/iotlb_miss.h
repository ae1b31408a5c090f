/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Asking the front end for translations that the IOTLB lacks, at a bounded rate. */

#ifndef SLUICE_VHOST_DEVICE_IOTLB_MISS_H
#define SLUICE_VHOST_DEVICE_IOTLB_MISS_H

#include "ring.h"

/*
 * Ask for a translation, unless that was done lately. Return whether a request went out. Whoever
 * owns the ring may call this without the lock, a polling core included.
 */
bool iotlb_miss_report(struct vhost_ring *ring, uint64_t iova, uint8_t access);

/* While paused: forget the requests that an update answers, so that the next goes out at once. */
void iotlb_miss_answered(struct vhost_ring *ring, const struct iotlb_update *update);

#endif /* SLUICE_VHOST_DEVICE_IOTLB_MISS_H */

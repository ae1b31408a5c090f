/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Finding a ring in guest memory, and in the dirty log. The data path must be paused. */

#ifndef SLUICE_VHOST_DEVICE_RING_MEMORY_H
#define SLUICE_VHOST_DEVICE_RING_MEMORY_H

#include "ring.h"

/* Translate a started ring's addresses and attach it. Return what is missing, if anything. */
enum ring_wait vhost_ring_resolve(struct vhost_ring *ring);

/* Ask for the missing translations of a live enqueue ring's next buffers. */
void vhost_ring_request_translations(struct vhost_ring *ring);

#endif /* SLUICE_VHOST_DEVICE_RING_MEMORY_H */

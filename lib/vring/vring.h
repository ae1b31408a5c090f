/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A ring's life, from its configuration to its end, and the kicks that the device asks for.
 * fetch.h and complete.h move buffers in between. Unless stated, only the ring's owner may call.
 */

#ifndef SLUICE_VRING_VRING_H
#define SLUICE_VRING_VRING_H

#include "virtq.h"

/* Whether a ring of this layout may have this size. */
bool vring_size_is_legal(uint32_t size, bool packed);

/* Fix what holds from now until the ring stops. The ring has no memory yet. */
void vring_configure(struct virtq *ring, uint16_t size, uint64_t features, bool big_endian);

/* The bytes that one part of a configured ring occupies. */
uint32_t vring_area_size(const struct virtq *ring, enum vring_area area);

/*
 * Give the ring its memory, at first and whenever the translations change. A misaligned area
 * breaks the ring, and false is returned.
 */
bool vring_attach(struct virtq *ring, void *const areas[VRING_AREAS],
		  const struct address_map *map);

/* Find the position of a newly attached ring. `base` is the front end's idea of it. */
void vring_start(struct virtq *ring, uint32_t base);

/* Complete the buffers in flight, and leave the ring fit for whoever serves it next. */
void vring_finish(struct virtq *ring);

/* Let go of a ring, finished or not, without touching guest memory. */
void vring_drop(struct virtq *ring);

/* The position of a dropped ring as a front end wants it. */
uint32_t vring_base(const struct virtq *ring);

/* Count the entries that await us, up to `limit`. Any thread may ask. */
uint32_t vring_pending(const struct virtq *ring, uint32_t limit);

/* Ask the guest to kick or not to. Guest memory is written only if that is a change. */
void vring_set_kicks(struct virtq *ring, bool on);

/* Ask for a kick at the next buffer. Return true if one is there already and may bring none. */
bool vring_await_kick(struct virtq *ring);

#endif /* SLUICE_VRING_VRING_H */

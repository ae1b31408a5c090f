/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Cutting a large frame into segments a few at a time, for either direction. */

#ifndef SLUICE_NET_SEGMENTS_H
#define SLUICE_NET_SEGMENTS_H

#include <stdatomic.h>

#include "sluice_offload.h"

struct segments {
	atomic_uint left; /* Still to be cut. Any thread may read it. */
	struct sluice_segmenter segmenter;
};

/* Prepare to cut `m`, which must outlast the work. Return false if it cannot be cut. */
bool segments_start(struct segments *segments, const struct rte_mbuf *m);

/*
 * Cut up to `most`, and return how many. If memory ran out, that is fewer, and some are left. One
 * that outgrows an mbuf gets an external buffer if `external`, and is a chain if not.
 */
uint16_t segments_cut(struct segments *segments, struct rte_mempool *pool, bool external,
		      struct rte_mbuf **cut, uint16_t most);

#endif /* SLUICE_NET_SEGMENTS_H */

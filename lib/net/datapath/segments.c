/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "segments.h"
#include "extbuf.h"
#include "offload.h"

bool
segments_start(struct segments *segments, const struct rte_mbuf *m)
{
	const int count = sluice_segmenter_start(&segments->segmenter, m);

	atomic_store_explicit(&segments->left, RTE_MAX(count, 0), memory_order_relaxed);
	return count > 0;
}

static struct rte_mbuf *
cut_one(struct sluice_segmenter *segmenter, struct rte_mempool *pool, bool external)
{
	const uint32_t length = external ? segmenter_next_length(segmenter) : 0;
	struct rte_mbuf *m = rte_pktmbuf_alloc(pool);

	if (m == NULL)
		return NULL;

	const bool attach =
		length > rte_pktmbuf_tailroom(m) && length <= UINT16_MAX && !RTE_MBUF_HAS_EXTBUF(m);

	if ((!attach || extbuf_attach(m, length)) && segmenter_write_next(segmenter, m))
		return m;
	rte_pktmbuf_free(m);
	return NULL;
}

uint16_t
segments_cut(struct segments *segments, struct rte_mempool *pool, bool external,
	     struct rte_mbuf **cut, uint16_t most)
{
	const uint32_t left = segments->left;
	uint16_t count = 0;

	while (count < RTE_MIN(left, (uint32_t)most) &&
	       (cut[count] = cut_one(&segments->segmenter, pool, external)) != NULL)
		count++;
	atomic_store_explicit(&segments->left, left - count, memory_order_relaxed);
	return count;
}

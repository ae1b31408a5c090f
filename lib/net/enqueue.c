/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* An enqueue burst: the gate, frames that have to be segmented, and freeing what was sent. */

#include <rte_cycles.h>

#include "burst.h"

/* A queue may spend this share of its time waiting out pauses, and save up this much. */
#define PATIENCE_SHARE 64
#define PATIENCE_MAX_US 500

#define SEGMENTS_AT_ONCE 32

/*
 * Most applications drop what a burst does not take, so waiting out a pause of microseconds saves
 * frames. The allowance keeps a front end from stalling the core by causing pauses.
 */
static __rte_noinline bool
enter_after_pause(struct sluice_queue *queue)
{
	if (gate_state(&queue->gate) == GATE_CLOSED)
		return false;

	const uint64_t start = rte_rdtsc();
	const uint64_t most = rte_get_tsc_hz() / US_PER_S * PATIENCE_MAX_US;
	const uint64_t allowance = RTE_MIN((start - queue->patience_since) / PATIENCE_SHARE, most);
	uint64_t waited = 0;
	bool entered;

	while (!(entered = gate_enter(&queue->gate)) && waited < allowance &&
	       gate_state(&queue->gate) != GATE_CLOSED) {
		rte_pause();
		waited = rte_rdtsc() - start;
	}
	queue->patience_since =
		start + waited - (allowance - RTE_MIN(waited, allowance)) * PATIENCE_SHARE;
	return entered;
}

/* Stop when the guest has no room, the budget is spent, or a frame must be segmented. */
static __rte_always_inline uint16_t
send_batches(struct burst *burst, struct rte_mbuf **packets, uint16_t count)
{
	burst_routine *routine = burst->queue->bindings[0].routine;
	uint16_t taken = 0;

	do {
		taken += routine(burst, packets + taken, RTE_MIN(count - taken, BURST_BATCH));
	} while (taken < count && burst->go_on && !burst->must_segment && burst->batch.budget > 0);
	return taken;
}

static uint16_t
cut_segments(struct sluice_segmenter *segmenter, struct rte_mbuf *m, struct rte_mbuf **segments,
	     uint16_t count)
{
	/* A clone's own pool may have no room for data. */
	struct rte_mempool *pool = RTE_MBUF_CLONED(m) ? rte_mbuf_from_indirect(m)->pool : m->pool;
	uint16_t cut = 0;

	while (cut < count && (segments[cut] = sluice_segmenter_next(segmenter, pool)) != NULL)
		cut++;
	return cut;
}

/* Return false, having sent nothing, if the frame should be offered again. */
static __rte_noinline bool
send_segmented(struct burst *burst, struct rte_mbuf *m)
{
	struct sluice_queue *queue = burst->queue;
	struct sluice_segmenter segmenter;
	const int total = sluice_segmenter_start(&segmenter, m);

	if (total <= 0) {
		queue_count_trouble(queue, SLUICE_DROP_BAD_OFFLOAD, 1);
		return true;
	}

	/* Wait for room for all of it, unless that is more than a driver can be expected to offer.
	 */
	const uint32_t enough = RTE_MIN(total, burst->ring->size / 4 + 1);

	if (burst->batch.budget <= 0 || vring_pending(burst->ring, enough) < enough)
		return false;
	for (int left = total; left > 0;) {
		struct rte_mbuf *segments[SEGMENTS_AT_ONCE];
		const uint16_t wanted = RTE_MIN(left, SEGMENTS_AT_ONCE);
		const uint16_t cut = cut_segments(&segmenter, m, segments, wanted);
		const uint16_t sent = cut > 0 ? send_batches(burst, segments, cut) : 0;

		rte_pktmbuf_free_bulk(segments, cut);
		left -= sent;
		if (sent < cut && left == total)
			return false;
		if (sent < wanted) {
			queue_count(queue, SLUICE_ALLOC_FAILED, cut < wanted);
			queue_count_trouble(queue,
					    sent < cut ? SLUICE_DROP_NO_ROOM : SLUICE_DROP_NO_MBUF,
					    left);
			break;
		}
	}
	burst->batch.budget -= total;
	return true;
}

static __rte_always_inline uint16_t
send_to_ring(struct sluice_queue *queue, struct rte_mbuf **packets, uint16_t count)
{
	struct burst burst;
	uint16_t taken = 0;

	burst_begin(&burst, queue, &queue->bindings[0].ring->virtq, count);
	while (taken < count) {
		taken += send_batches(&burst, packets + taken, count - taken);
		if (likely(!burst.must_segment) || !send_segmented(&burst, packets[taken]))
			break;
		taken++;
	}
	burst_end(&burst);
	if (taken < count)
		queue_count(queue, SLUICE_RING_FULL, count - taken);
	return taken;
}

/* The usual burst is all plain mbufs of one pool, which can go back in one step. */
static __rte_always_inline void
free_sent(struct rte_mbuf **packets, uint16_t count)
{
	struct rte_mempool *pool = packets[0]->pool;

	for (uint16_t i = 0; i < count; i++) {
		const struct rte_mbuf *m = packets[i];

		if (unlikely(m->nb_segs != 1 || !RTE_MBUF_DIRECT(m) ||
			     rte_mbuf_refcnt_read(m) != 1 || m->pool != pool)) {
			rte_pktmbuf_free_bulk(packets, count);
			return;
		}
	}
	rte_mempool_put_bulk(pool, (void **)packets, count);
}

uint16_t
sluice_enqueue(struct sluice_queue *queue, struct rte_mbuf **packets, uint16_t count)
{
	if (unlikely(count == 0))
		return 0;
	if (unlikely(!gate_enter(&queue->gate)) && !enter_after_pause(queue)) {
		queue_count(queue, SLUICE_NO_RING, count);
		return 0;
	}

	const uint32_t flags = queue->config.flags;

	if (unlikely(queue->shared))
		rte_spinlock_lock(&queue->bindings[0].ring->lock);

	const uint16_t taken = send_to_ring(queue, packets, count);

	if (unlikely(queue->shared))
		rte_spinlock_unlock(&queue->bindings[0].ring->lock);
	gate_leave(&queue->gate);
	if (taken > 0 && (flags & SLUICE_QUEUE_FREE) != 0)
		free_sent(packets, taken);
	return taken;
}

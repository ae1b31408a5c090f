/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <rte_cycles.h>

#include "enqueue.h"
#include "enqueue_batch.h"
#include "enqueue_segments.h"

/* A queue may spend this share of its time waiting out pauses, and save up this much. */
#define PATIENCE_SHARE 64
#define PATIENCE_MAX_US 500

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

/* The caller owns the queue and its ring. Segments that are left over go first. */
static __rte_noinline uint16_t
send_to_ring(struct sluice_queue *queue, struct rte_mbuf **packets, uint16_t count)
{
	struct leftover *const earlier =
		atomic_load_explicit(&queue->leftover, memory_order_relaxed);
	struct leftover *leftover = NULL;
	struct burst burst;
	uint16_t taken = 0;

	burst_begin(&burst, queue, &queue->bindings[0], count);
	if (unlikely(earlier != NULL))
		leftover = enqueue_leftover(&burst, earlier);
	while (taken < count && leftover == NULL) {
		taken += enqueue_batches(&burst, packets + taken, count - taken);
		if (likely(!burst.must_segment) ||
		    !enqueue_segmented(&burst, packets[taken], &leftover))
			break;
		taken++;
	}
	burst_end(&burst);
	if (likely(earlier == NULL && leftover == NULL))
		return taken;
	/* Pairs with the load in has_leftover(): whoever comes next finds this burst over. */
	atomic_store_explicit(&queue->leftover, leftover, memory_order_release);
	if (leftover != NULL)
		queue_request_follow_up(queue, FOLLOW_UP_LEFTOVER);
	return taken;
}

static __rte_always_inline bool
has_leftover(const struct sluice_queue *queue)
{
	/* Pairs with the store in send_to_ring(). */
	return atomic_load_explicit(&queue->leftover, memory_order_acquire) != NULL;
}

bool
enqueue_retry_leftover(struct sluice_queue *queue)
{
	if (!has_leftover(queue) || queue->binding_count == 0)
		return false;

	rte_spinlock_t *lock = &queue->bindings[0].ring->lock;

	queue->set->sending_leftovers = true;
	if (rte_spinlock_trylock(lock)) {
		if (has_leftover(queue))
			send_to_ring(queue, NULL, 0);
		rte_spinlock_unlock(lock);
	}
	queue->set->sending_leftovers = false;
	return has_leftover(queue);
}

/* A polling core waits for another, but never for the control thread, which may be preempted. */
static __rte_noinline uint16_t
send_with_lock(struct sluice_queue *queue, struct rte_mbuf **packets, uint16_t count)
{
	rte_spinlock_t *lock = &queue->bindings[0].ring->lock;

	while (!rte_spinlock_trylock(lock)) {
		if (queue->set->sending_leftovers)
			return 0;
		rte_pause();
	}

	const uint16_t taken = send_to_ring(queue, packets, count);

	rte_spinlock_unlock(lock);
	return taken;
}

/* The usual burst is all plain mbufs of one pool, which can go back in one step. */
static __rte_always_inline void
free_sent(struct rte_mbuf **packets, uint16_t count)
{
	struct rte_mempool *pool = packets[0]->pool;

	for (size_t i = 0; i < count; i++) {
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
	const uint16_t taken = unlikely(queue->shared || has_leftover(queue)) ?
				       send_with_lock(queue, packets, count) :
				       send_to_ring(queue, packets, count);

	if (taken < count)
		queue_count(queue, SLUICE_RING_FULL, count - taken);
	gate_leave(&queue->gate);
	if (taken > 0 && (flags & SLUICE_QUEUE_FREE) != 0)
		free_sent(packets, taken);
	return taken;
}

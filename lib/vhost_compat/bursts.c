/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * librte_vhost's functions for polling cores. Any number of threads may call them on one ring, and
 * none waits for the control thread. A ring that does not exist moves nothing.
 */

#include <rte_branch_prediction.h>
#include <rte_vhost.h>

#include "table.h"

/* virtio 2.7. */
#define MAX_RING_SIZE 32768

static inline struct compat_ring *
find_ring(int vid, uint16_t index, enum sluice_direction direction)
{
	return likely(compat_ring_direction(index) == direction) ? compat_find_ring(vid, index) :
								   NULL;
}

uint16_t
rte_vhost_enqueue_burst(int vid, uint16_t queue_id, struct rte_mbuf **pkts, uint16_t count)
{
	struct compat_ring *ring = find_ring(vid, queue_id, SLUICE_ENQUEUE);

	if (unlikely(ring == NULL))
		return 0;
	rte_spinlock_lock(&ring->lock);
	count = sluice_enqueue(ring->queue, pkts, count);
	rte_spinlock_unlock(&ring->lock);
	return count;
}

/* A thread that finds another at the ring does not wait: that one is taking the frames. */
uint16_t
rte_vhost_dequeue_burst(int vid, uint16_t queue_id, struct rte_mempool *mbuf_pool,
			struct rte_mbuf **pkts, uint16_t count)
{
	struct compat_ring *ring = find_ring(vid, queue_id, SLUICE_DEQUEUE);

	if (unlikely(ring == NULL || !rte_spinlock_trylock(&ring->lock)))
		return 0;
	count = sluice_dequeue(ring->queue, mbuf_pool, pkts, count);
	rte_spinlock_unlock(&ring->lock);
	return count;
}

uint32_t
rte_vhost_rx_queue_count(int vid, uint16_t qid)
{
	const struct compat_ring *ring = find_ring(vid, qid, SLUICE_DEQUEUE);

	return ring != NULL ? sluice_queue_pending(ring->queue, MAX_RING_SIZE) : 0;
}

uint16_t
rte_vhost_avail_entries(int vid, uint16_t queue_id)
{
	const struct compat_ring *ring = compat_find_ring(vid, queue_id);

	return ring != NULL ? sluice_queue_pending(ring->queue, MAX_RING_SIZE) : 0;
}

int
rte_vhost_get_monitor_addr(int vid, uint16_t queue_id, struct rte_vhost_power_monitor_cond *pmc)
{
	struct compat_ring *ring = find_ring(vid, queue_id, SLUICE_DEQUEUE);
	struct sluice_monitor monitor;

	if (ring == NULL)
		return -1;
	rte_spinlock_lock(&ring->lock);

	const int error = sluice_queue_monitor(ring->queue, &monitor);

	rte_spinlock_unlock(&ring->lock);
	if (error != 0)
		return -1;
	*pmc = (struct rte_vhost_power_monitor_cond){
		.addr = monitor.address,
		.val = monitor.value,
		.mask = monitor.mask,
		.size = sizeof(uint16_t),
		.match = monitor.wake_on_match,
	};
	return 0;
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <rte_arp.h>

#include "burst.h"
#include "dequeue.h"
#include "frame_stats.h"
#include "wake.h"

#define RARP_LENGTH (sizeof(struct rte_ether_hdr) + sizeof(struct rte_arp_hdr))

static void
strip_vlan(struct rte_mbuf *m)
{
	if (m->data_len >= RTE_ETHER_HDR_LEN + RTE_VLAN_HLEN && rte_vlan_strip(m) == 0 &&
	    m->l2_len != 0)
		m->l2_len -= RTE_VLAN_HLEN;
}

uint16_t
dequeue_deliver(struct sluice_queue *queue, struct rte_mbuf **packets, uint16_t count)
{
	if ((queue->config.flags & SLUICE_QUEUE_VLAN_STRIP) != 0)
		for (uint32_t i = 0; i < count; i++)
			strip_vlan(packets[i]);
	for (uint32_t i = 0; i < count;) {
		struct frame_stats stats = {0};

		for (const uint32_t end = RTE_MIN((uint32_t)count, i + BURST_BATCH); i < end; i++)
			frame_stats_add(&stats, queue, packets[i]);
		frame_stats_commit(&stats, queue);
	}
	return count;
}

void
dequeue_drop_segments(struct sluice_queue *queue, enum sluice_queue_counter reason)
{
	if (queue->segments.left > 0)
		queue_count_trouble(queue, reason, queue->segments.left);
	queue->segments.left = 0;
	rte_pktmbuf_free(queue->large_frame);
	queue->large_frame = NULL;
}

static uint16_t
take_segments(struct sluice_queue *queue, struct rte_mempool *pool, struct rte_mbuf **packets,
	      uint16_t count)
{
	const bool external = (queue->config.flags & SLUICE_QUEUE_EXTBUF) != 0;
	const uint16_t cut = segments_cut(&queue->segments, pool, external, packets, count);

	/* No segment is longer than the first. */
	if (cut > 0 && packets[0]->nb_segs > 1 &&
	    (queue->config.flags & SLUICE_QUEUE_LINEAR) != 0) {
		rte_pktmbuf_free_bulk(packets, cut);
		queue->segments.left += cut;
		dequeue_drop_segments(queue, SLUICE_DROP_OVERSIZE);
		return 0;
	}
	if (cut == count && queue->segments.left > 0) {
		queue->extra_work = true;
		return dequeue_deliver(queue, packets, cut);
	}
	/* Any that are left found no mbuf. Waiting could last for ever, as the frame holds some. */
	queue_count(queue, SLUICE_ALLOC_FAILED, queue->segments.left > 0);
	dequeue_drop_segments(queue, SLUICE_DROP_NO_MBUF);
	return dequeue_deliver(queue, packets, cut);
}

/* Kept out of line, so that an idle poll does not set up this large a stack frame. */
static __rte_noinline uint16_t
take_from_ring(struct sluice_queue *queue, struct binding *binding, struct rte_mempool *pool,
	       struct rte_mbuf **packets, uint16_t count)
{
	struct burst burst;
	uint16_t taken = 0;

	burst_begin(&burst, queue, binding, count);
	burst.pool = pool;
	/* Dropped frames use up turns too, so a flood of them cannot prolong the burst. */
	for (uint32_t turns = count; taken < count && turns > 0;) {
		const uint16_t wanted =
			RTE_MIN(RTE_MIN(turns, (uint32_t)(count - taken)), (uint32_t)BURST_BATCH);

		taken += binding->routine(&burst, packets + taken, wanted);
		turns -= burst.completed;
		if (unlikely(queue->large_frame != NULL))
			taken += take_segments(queue, pool, packets + taken, count - taken);
		if (!burst.go_on)
			break;
	}
	burst_end(&burst);
	return taken;
}

/* vhost-user, SEND_RARP: for a guest that has migrated here and cannot announce itself. */
static uint16_t
take_announcement(struct sluice_queue *queue, struct rte_mempool *pool, struct rte_mbuf **packets)
{
	uint64_t announcement = atomic_exchange(&queue->set->announcement, 0);
	struct rte_ether_addr mac;

	if (announcement == 0)
		return 0;
	memcpy(&mac, &announcement, sizeof(mac));
	packets[0] = rte_net_make_rarp_packet(pool, &mac);
	if (packets[0] == NULL) {
		queue_count_trouble(queue, SLUICE_DROP_NO_MBUF, 1);
		return 0;
	}
	/* DPDK leaves the padding as it was: some other tenant's frame. */
	memset(rte_pktmbuf_mtod_offset(packets[0], char *, RARP_LENGTH), 0,
	       packets[0]->data_len - RARP_LENGTH);
	packets[0]->port = queue->config.mbuf_port;
	return dequeue_deliver(queue, packets, 1);
}

static __rte_always_inline bool
has_work(const struct binding *binding)
{
	return binding->unfinished || !vring_is_empty(&binding->ring->virtq);
}

/* One ring per burst, in turn, so that the limit on a burst's work holds for the queue. */
static uint16_t
take_from_next_ring(struct sluice_queue *queue, struct rte_mempool *pool, struct rte_mbuf **packets,
		    uint16_t count)
{
	uint16_t taken = 0;

	for (uint16_t i = 0; i < queue->binding_count; i++) {
		struct binding *binding = &queue->bindings[queue->next_binding];
		const bool has_frames = !vring_is_empty(&binding->ring->virtq);

		if (++queue->next_binding == queue->binding_count)
			queue->next_binding = 0;
		if (has_frames || binding->unfinished)
			taken = take_from_ring(queue, binding, pool, packets, count);
		if (has_frames || taken > 0 || queue->large_frame != NULL)
			break;
	}
	return taken;
}

static __rte_noinline uint16_t
take_with_extra_work(struct sluice_queue *queue, struct rte_mempool *pool,
		     struct rte_mbuf **packets, uint16_t count)
{
	uint16_t taken = 0;

	if (count == 0)
		return 0;
	if (atomic_load_explicit(&queue->set->announcement, memory_order_relaxed) != 0)
		taken = take_announcement(queue, pool, packets);
	/* A burst that ends one frame starts no other, so that the first can be freed meanwhile. */
	if (queue->large_frame != NULL)
		taken += take_segments(queue, pool, packets + taken, count - taken);
	else if (taken < count)
		taken += take_from_next_ring(queue, pool, packets + taken, count - taken);
	wake_apply_arming(queue);
	return taken;
}

static __rte_noinline uint16_t
take_and_leave(struct sluice_queue *queue, struct rte_mempool *pool, struct rte_mbuf **packets,
	       uint16_t count)
{
	uint16_t taken = likely(!queue->extra_work) ?
				 take_from_ring(queue, &queue->bindings[0], pool, packets, count) :
				 take_with_extra_work(queue, pool, packets, count);

	backoff_note_frames(&queue->backoff, taken);
	gate_leave(&queue->gate);
	return taken;
}

/* A queue that is armed, or has more to do than poll one ring, never pauses. */
static __rte_noinline uint16_t
back_off_or_take(struct sluice_queue *queue, struct rte_mempool *pool, struct rte_mbuf **packets,
		 uint16_t count)
{
	const struct binding *binding = &queue->bindings[0];

	if (queue->extra_work || binding->unfinished)
		return take_and_leave(queue, pool, packets, count);
	if (!backoff_is_pausing(&queue->backoff)) {
		if (has_work(binding))
			return take_and_leave(queue, pool, packets, count);
		backoff_note_empty(&queue->backoff, rte_rdtsc());
	}
	gate_leave(&queue->gate);
	return 0;
}

uint16_t
sluice_dequeue(struct sluice_queue *queue, struct rte_mempool *pool, struct rte_mbuf **packets,
	       uint16_t count)
{
	if (!gate_enter(&queue->gate))
		return 0;
	if (unlikely(queue->backoff.watching))
		return back_off_or_take(queue, pool, packets, count);
	if (queue->extra_work || has_work(&queue->bindings[0]))
		return take_and_leave(queue, pool, packets, count);
	gate_leave(&queue->gate);
	return 0;
}

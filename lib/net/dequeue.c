/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A dequeue burst: the gate, the choice of ring, and frames that do not come straight from one. */

#include <rte_arp.h>

#include "lend.h"

#define RARP_LENGTH (sizeof(struct rte_ether_hdr) + sizeof(struct rte_arp_hdr))

void
queue_drop_held(struct sluice_queue *queue, enum sluice_queue_counter reason)
{
	struct held_frame *held = &queue->held;

	if (held->mbuf == NULL)
		return;
	if (held->segments_left > 0)
		queue_count_trouble(queue, reason, held->segments_left);
	rte_pktmbuf_free(held->mbuf);
	held->mbuf = NULL;
	held->segments_left = 0;
}

static uint16_t
take_segments(struct sluice_queue *queue, struct rte_mempool *pool, struct rte_mbuf **packets,
	      uint16_t count)
{
	struct held_frame *held = &queue->held;
	uint16_t taken = 0;

	while (taken < count && held->mbuf != NULL) {
		struct rte_mbuf *segment = sluice_segmenter_next(&held->segmenter, pool);

		if (segment == NULL) {
			/* Waiting could last for ever, as the frame itself holds mbufs. */
			queue_count(queue, SLUICE_ALLOC_FAILED, 1);
			queue_drop_held(queue, SLUICE_DROP_NO_MBUF);
		} else if (segment->nb_segs > 1 &&
			   (queue->config.flags & SLUICE_QUEUE_LINEAR) != 0) {
			rte_pktmbuf_free(segment);
			queue_drop_held(queue, SLUICE_DROP_OVERSIZE);
		} else {
			packets[taken++] = segment;
			if (--held->segments_left == 0)
				queue_drop_held(queue, SLUICE_DROP_STOPPED);
		}
	}
	queue->detour |= held->mbuf != NULL;
	return taken;
}

/* Kept out of line, so that an idle poll does not set up this large a stack frame. */
static __rte_noinline uint16_t
take_from_ring(struct sluice_queue *queue, const struct binding *binding, struct rte_mempool *pool,
	       struct rte_mbuf **packets, uint16_t count)
{
	struct burst burst;
	uint16_t taken = 0;

	burst_begin(&burst, queue, &binding->ring->virtq, count);
	burst.pool = pool;
	/* Dropped frames use up turns too, so a flood of them cannot prolong the burst. */
	for (uint32_t turns = count; taken < count && turns > 0;) {
		const uint16_t wanted =
			RTE_MIN(RTE_MIN(turns, (uint32_t)(count - taken)), (uint32_t)BURST_BATCH);

		taken += binding->routine(&burst, packets + taken, wanted);
		turns -= burst.completed;
		if (unlikely(queue->held.mbuf != NULL))
			taken += take_segments(queue, pool, packets + taken, count - taken);
		if (!burst.go_on)
			break;
	}
	burst_end(&burst);
	return taken;
}

/* For a guest that has migrated here and cannot announce itself. */
static uint16_t
take_announcement(struct sluice_queue *queue, struct rte_mempool *pool, struct rte_mbuf **packets)
{
	uint64_t announcement = atomic_exchange(&queue->port->announcement, 0);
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
	return 1;
}

static __rte_noinline uint16_t
take_by_detour(struct sluice_queue *queue, struct rte_mempool *pool, struct rte_mbuf **packets,
	       uint16_t count)
{
	uint16_t taken = 0;

	if (count == 0)
		return 0;
	if (queue->port->lender != NULL)
		lend_settle(queue, VRING_NOW_AND_THEN);
	if (atomic_load_explicit(&queue->port->announcement, memory_order_relaxed) != 0)
		taken = take_announcement(queue, pool, packets);
	taken += take_segments(queue, pool, packets + taken, count - taken);

	/* One ring per burst, in turn, so that the limit on a burst's work holds for the queue. */
	for (uint16_t i = 0; i < queue->binding_count && taken < count; i++) {
		const struct binding *binding = &queue->bindings[queue->next_binding];

		if (++queue->next_binding == queue->binding_count)
			queue->next_binding = 0;
		if (!vring_is_empty(&binding->ring->virtq)) {
			taken += take_from_ring(queue, binding, pool, packets + taken,
						count - taken);
			break;
		}
	}
	queue_apply_arming(queue);
	return taken;
}

static void
strip_vlan(struct rte_mbuf *m)
{
	if (m->data_len >= RTE_ETHER_HDR_LEN + RTE_VLAN_HLEN && rte_vlan_strip(m) == 0 &&
	    m->l2_len != 0)
		m->l2_len -= RTE_VLAN_HLEN;
}

static __rte_always_inline void
deliver(struct sluice_queue *queue, struct rte_mbuf **packets, uint32_t count)
{
	if ((queue->config.flags & SLUICE_QUEUE_VLAN_STRIP) != 0)
		for (uint32_t i = 0; i < count; i++)
			strip_vlan(packets[i]);
	for (uint32_t i = 0; i < count;) {
		struct tally tally = {0};

		for (const uint32_t end = RTE_MIN(count, i + BURST_BATCH); i < end; i++)
			tally_frame(&tally, queue, packets[i]);
		tally_end(&tally, queue);
	}
}

static __rte_noinline uint16_t
take_and_leave(struct sluice_queue *queue, struct rte_mempool *pool, struct rte_mbuf **packets,
	       uint16_t count)
{
	uint16_t taken = likely(!queue->detour) ?
				 take_from_ring(queue, &queue->bindings[0], pool, packets, count) :
				 take_by_detour(queue, pool, packets, count);

	deliver(queue, packets, taken);
	gate_leave(&queue->gate);
	return taken;
}

uint16_t
sluice_dequeue(struct sluice_queue *queue, struct rte_mempool *pool, struct rte_mbuf **packets,
	       uint16_t count)
{
	if (!gate_enter(&queue->gate))
		return 0;
	if (queue->detour || !vring_is_empty(&queue->bindings[0].ring->virtq))
		return take_and_leave(queue, pool, packets, count);
	gate_leave(&queue->gate);
	return 0;
}

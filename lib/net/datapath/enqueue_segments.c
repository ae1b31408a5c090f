/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <stdlib.h>

#include "enqueue_batch.h"
#include "enqueue_segments.h"

#define SEGMENTS_AT_ONCE 32

/* One segment, in an mbuf that belongs to no pool. */
struct stored_segment {
	struct rte_mbuf mbuf;
	char data[];
};

struct leftover {
	uint32_t next, count;
	uint32_t stride; /* No segment is longer than the first. */
	uint64_t give_up_at_ms;
	char segments[] __rte_cache_aligned;
};

static struct stored_segment *
stored_segment(struct leftover *leftover, uint32_t index)
{
	return (struct stored_segment *)&leftover->segments[(size_t)index * leftover->stride];
}

static struct leftover *
leftover_create(const struct rte_mbuf *first, uint32_t count)
{
	const uint32_t stride = RTE_CACHE_LINE_ROUNDUP(sizeof(struct rte_mbuf) + first->pkt_len);
	struct leftover *leftover =
		first->pkt_len > UINT16_MAX ?
			NULL :
			aligned_alloc(RTE_CACHE_LINE_SIZE,
				      sizeof(*leftover) + (size_t)count * stride);

	if (leftover != NULL)
		*leftover = (struct leftover){
			.stride = stride,
			.give_up_at_ms = loop_now_ms() + LEFTOVER_PATIENCE_MS,
		};
	return leftover;
}

static void
leftover_add(struct leftover *leftover, const struct rte_mbuf *m)
{
	struct stored_segment *stored = stored_segment(leftover, leftover->count++);
	const void *bytes = rte_pktmbuf_read(m, 0, m->pkt_len, stored->data);

	RTE_ASSERT(sizeof(*stored) + m->pkt_len <= leftover->stride);
	if (bytes != stored->data)
		memcpy(stored->data, bytes, m->pkt_len);
	stored->mbuf = (struct rte_mbuf){
		.buf_addr = stored->data,
		.nb_segs = 1,
		.ol_flags = m->ol_flags & ~RTE_MBUF_F_EXTERNAL,
		.packet_type = m->packet_type,
		.pkt_len = m->pkt_len,
		.data_len = m->pkt_len,
		.vlan_tci = m->vlan_tci,
		.tx_offload = m->tx_offload,
	};
}

void
enqueue_drop_leftover(struct sluice_queue *queue, struct leftover *leftover,
		      enum sluice_queue_counter reason)
{
	if (leftover != NULL && leftover->next < leftover->count)
		queue_count_trouble(queue, reason, leftover->count - leftover->next);
	free(leftover);
}

struct leftover *
enqueue_leftover(struct burst *burst, struct leftover *leftover)
{
	const uint64_t now = loop_now_ms();

	while (leftover->next < leftover->count) {
		struct rte_mbuf *segments[SEGMENTS_AT_ONCE];
		const uint16_t count = RTE_MIN(leftover->count - leftover->next, RTE_DIM(segments));

		for (uint16_t i = 0; i < count; i++)
			segments[i] = &stored_segment(leftover, leftover->next + i)->mbuf;

		const uint16_t sent = enqueue_batches(burst, segments, count);

		leftover->next += sent;
		if (sent > 0)
			leftover->give_up_at_ms = now + LEFTOVER_PATIENCE_MS;
		if (sent < count && now < leftover->give_up_at_ms)
			return leftover;
		if (sent < count)
			break;
	}
	enqueue_drop_leftover(burst->queue, leftover, SLUICE_DROP_NO_ROOM);
	return NULL;
}

/* Keep segments that found no room, of which `to_come` more may follow. */
static bool
keep(struct leftover **leftover, struct rte_mbuf **segments, uint32_t count, uint32_t to_come)
{
	if (count > 0 && *leftover == NULL &&
	    (*leftover = leftover_create(segments[0], count + to_come)) == NULL)
		return false;
	for (uint32_t i = 0; i < count; i++)
		leftover_add(*leftover, segments[i]);
	return true;
}

static void
count_shortage(struct sluice_queue *queue, uint32_t lost)
{
	queue_count(queue, SLUICE_ALLOC_FAILED, 1);
	queue_count_trouble(queue, SLUICE_DROP_NO_MBUF, lost);
}

bool
enqueue_segmented(struct burst *burst, const struct rte_mbuf *m, struct leftover **leftover)
{
	/* A clone's own pool may have no room for data. */
	struct rte_mempool *pool =
		RTE_MBUF_CLONED(m) ? rte_mbuf_from_indirect((struct rte_mbuf *)m)->pool : m->pool;
	struct segments segments;

	if (!segments_start(&segments, m)) {
		queue_count_trouble(burst->queue, SLUICE_DROP_BAD_OFFLOAD, 1);
		return true;
	}
	if (burst->batch.budget <= 0 || vring_is_empty(burst->ring))
		return false;

	const uint32_t total = segments.left;

	while (segments.left > 0) {
		struct rte_mbuf *cut[SEGMENTS_AT_ONCE];
		const uint16_t count = segments_cut(&segments, pool, false, cut, RTE_DIM(cut));
		const uint16_t sent =
			count > 0 && *leftover == NULL ? enqueue_batches(burst, cut, count) : 0;
		const bool kept = keep(leftover, cut + sent, count - sent, segments.left);

		rte_pktmbuf_free_bulk(cut, count);
		if (!kept || count == 0) {
			count_shortage(burst->queue, segments.left + count - sent);
			break;
		}
	}
	burst->batch.budget -= (int32_t)total;
	return true;
}

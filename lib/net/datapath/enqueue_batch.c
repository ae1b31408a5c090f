/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "enqueue_batch.h"
#include "enqueue_frame.h"
#include "frame_stats.h"
#include "offload.h"
#include "offload_fast.h"

#define IOMMU_LOOKAHEAD 32

/* How far a batch has come. */
struct progress {
	uint32_t frames;
	uint32_t buffers;
	struct frame_stats stats;
};

static __rte_always_inline bool
is_short(const struct rte_mbuf *m)
{
	return m->pkt_len == m->data_len && m->pkt_len <= LONGEST_INLINE;
}

static __rte_always_inline bool
fits_one_piece(const struct rte_mbuf *m, const struct vring_buffer *buffer, uint32_t header_size,
	       uint32_t max_frame)
{
	return buffer->pieces == 1 && m->data_len >= RTE_ETHER_HDR_LEN &&
	       m->pkt_len - RTE_ETHER_HDR_LEN <= max_frame - RTE_ETHER_HDR_LEN &&
	       m->pkt_len + header_size <= buffer->length;
}

/*
 * The short cut, for a run of frames that fit one piece each and want only the usual offloads.
 * With the constant `simplest` it takes just short frames that want none, and then calls nothing
 * and keeps its state in registers.
 */
static __rte_always_inline struct progress
copy_run(struct burst *burst, struct rte_mbuf **packets, uint32_t count, struct progress at,
	 bool simplest, enum vector_width width)
{
	struct vring_batch *batch = &burst->batch;
	struct sluice_queue *queue = burst->queue;
	const uint64_t features = burst->features;
	const uint32_t header_size = burst->header_size;
	const uint32_t longest_simple = RTE_MIN(queue->guest_max_frame, LONGEST_INLINE);
	const uint32_t end = RTE_MIN(count, at.frames + (batch->count - at.buffers));

	for (; at.frames < end; at.frames++, at.buffers++) {
		const struct rte_mbuf *m = packets[at.frames];
		struct vring_buffer *buffer = &batch->buffers[at.buffers];
		const uint32_t length = m->pkt_len;
		struct offload_patch patch = {0};

		if (offload_wanted(m) && (simplest || !offload_to_guest_fast(m, features, &patch)))
			break;
		if (unlikely((simplest && length != m->data_len) ||
			     !fits_one_piece(m, buffer, header_size,
					     simplest ? longest_simple :
							enqueue_max_frame(queue, &patch.header))))
			break;

		const bool on_the_spot = simplest || is_short(m);
		const char *from = rte_pktmbuf_mtod(m, const char *);
		struct cursor cursor = {&batch->pieces[buffer->first_piece], header_size};
		char *to = cursor.piece->data;

		buffer->length = header_size + length;
		frame_stats_add_length(&at.stats, length);
		frame_stats_count_address(queue, from);
		enqueue_write_header(to, &patch.header, 1, header_size);
		if (on_the_spot)
			copy_bytes(to + header_size, from, length, width);
		else
			enqueue_copy_chain(burst, &cursor, m, 0);
		if (unlikely(patch.at != 0)) {
			burst->checksums[at.frames] = patch.checksum;
			burst_add_job(burst, to + header_size + patch.at,
				      (const char *)&burst->checksums[at.frames], sizeof(uint16_t));
		}
	}
	return at;
}

/*
 * Behind an IOMMU, a frame is handed back if its buffer is not yet translated. While translations
 * come and go, fetch this many buffers beyond those needed, to ask for theirs in good time.
 */
static __rte_always_inline uint32_t
extra_buffers(struct virtq *ring, uint32_t count)
{
	if (likely(ring->unsettled == 0))
		return 0;
	ring->unsettled -= RTE_MIN(ring->unsettled, count);
	return IOMMU_LOOKAHEAD;
}

static __rte_always_inline uint16_t
enqueue_batch(struct burst *burst, struct rte_mbuf **packets, uint16_t count,
	      enum vector_width width)
{
	struct vring_batch *batch = &burst->batch;
	enum enqueue_result result = ENQUEUE_DELIVERED;
	struct progress at = {0};

	RTE_ASSERT(count <= BURST_BATCH);
	vring_fetch(burst->ring, batch, count + extra_buffers(burst->ring, count));
	if (burst->fast)
		at = copy_run(burst, packets, count, at, true, width);
	while (at.frames < count) {
		if (burst->fast)
			at = copy_run(burst, packets, count, at, false, width);
		if (at.frames == count)
			break;

		uint32_t buffers = at.buffers;

		result = enqueue_frame(burst, packets[at.frames], &buffers);
		at.buffers = buffers;
		if (result == ENQUEUE_DELIVERED)
			frame_stats_add(&at.stats, burst->queue, packets[at.frames]);
		else if (result != ENQUEUE_DROPPED)
			break;
		at.frames++;
	}
	burst_complete(burst, at.buffers);
	frame_stats_commit(&at.stats, burst->queue);
	burst->must_segment = result == ENQUEUE_MUST_SEGMENT;
	burst->go_on = result != ENQUEUE_NO_ROOM || batch->shortage == VRING_BATCH_FULL;
	return at.frames;
}

#define DEFINE_ROUTINE(width, attributes) \
	static attributes uint16_t enqueue_batch_##width( \
		struct burst *burst, struct rte_mbuf **packets, uint16_t count) \
	{ \
		return enqueue_batch(burst, packets, count, width); \
	}
#define LIST_ROUTINE(width, attributes) [width] = enqueue_batch_##width,

FOR_EACH_WIDTH(DEFINE_ROUTINE)

burst_routine *
enqueue_batch_routine(enum vector_width width)
{
	static burst_routine *const routines[] = {FOR_EACH_WIDTH(LIST_ROUTINE)};

	return routines[width];
}

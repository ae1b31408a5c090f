/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "dequeue_batch.h"
#include "dequeue.h"
#include "offload_fast.h"

uint32_t
dequeue_prepare(struct burst *burst, struct rte_mbuf **packets, uint32_t count)
{
	struct vring_batch *batch = &burst->batch;

	RTE_ASSERT(count <= BURST_BATCH);
	vring_fetch(burst->ring, batch, count);

	uint32_t ready = batch->count;

	while (ready > 0 &&
	       unlikely(rte_mempool_get_bulk(burst->pool, (void **)packets, ready) != 0))
		ready /= 2;
	if (unlikely(ready < batch->count))
		queue_count_trouble(burst->queue, SLUICE_ALLOC_FAILED, 1);
	burst->to_finish = 0;
	burst->to_drop = 0;
	burst->tallied = 0;
	burst->tally = (struct frame_stats){0};
	burst->go_on = ready > 0 && (ready == count || batch->shortage == VRING_BATCH_FULL);
	return ready;
}

/*
 * The short cut, for a run of short frames among the batch's singles. It calls nothing, and so
 * keeps its state in registers. Return where it stopped.
 */
static __rte_always_inline uint32_t
copy_short_frames(struct burst *burst, struct rte_mbuf **mbufs, uint32_t start, uint32_t end,
		  bool reads_headers, enum vector_width width)
{
	const struct vring_piece *pieces = burst->batch.pieces;
	const struct mbuf_shape shape = mbuf_shape(burst);
	const size_t header_size = MODERN_HEADER, limit = RTE_MIN(end, burst->batch.singles);
	struct frame_stats tally = burst->tally;
	uint64_t to_finish = 0;
	uint8_t first_bytes = 0;
	size_t index = start;

	/* An mbuf with any room has the usual headroom. */
	if (unlikely(burst->header_size != header_size || shape.room < LONGEST_INLINE ||
		     burst->queue->config.max_frame < LONGEST_INLINE))
		return start;
	for (; index < limit; index++) {
		const size_t length = pieces[index].length - header_size;

		if (reads_headers && index + BURST_AHEAD < limit)
			burst_prefetch_piece(&pieces[index + BURST_AHEAD], false);
		if (unlikely(!is_short_frame(length)))
			break;

		const char *data = pieces[index].data;
		struct rte_mbuf *m = mbufs[index];
		char *to = (char *)m->buf_addr + RTE_PKTMBUF_HEADROOM;

		reset_mbuf(m, shape, length);
		copy_bytes(to, data + header_size, length, width);
		frame_stats_add_length(&tally, length);
		first_bytes |= *to;
		if (!reads_headers)
			continue;
		memcpy(&burst->headers[index], data, sizeof(burst->headers[index]));
		/* The compiler must not go back to guest memory for what was copied. */
		rte_compiler_barrier();
		to_finish |= (uint64_t)!header_is_blank(&burst->headers[index].header) << index;
	}
	burst->to_finish |= to_finish;
	burst->tally = tally;
	if ((first_bytes & RTE_ETHER_GROUP_ADDR) == 0)
		burst->tallied += index - start;
	return index;
}

/* The short cut for the other frames that fit one mbuf, and ask for no segmentation. */
static __rte_always_inline uint32_t
copy_whole_frames(struct burst *burst, struct rte_mbuf **mbufs, uint32_t index, uint32_t end,
		  enum vector_width width)
{
	const struct vring_batch *batch = &burst->batch;
	const struct mbuf_shape shape = mbuf_shape(burst);
	const uint32_t header_size = burst->header_size;
	const uint32_t longest = RTE_MIN(shape.room, burst->queue->config.max_frame);
	const bool reads_headers = burst->ring->headers_are_read;
	uint64_t to_finish = 0;

	for (; index < end; index++) {
		const struct vring_buffer *buffer = &batch->buffers[index];
		const struct vring_piece *piece = &batch->pieces[buffer->first_piece];
		const struct vring_piece *const last = piece + buffer->pieces - 1;
		const uint32_t length = buffer->length - header_size;
		struct virtio_net_hdr *header = &burst->headers[index].header;

		burst_prefetch_ahead(burst, buffer, &batch->buffers[end], false);
		if (unlikely(length < RTE_ETHER_HDR_LEN || length > longest ||
			     piece->length < header_size) ||
		    !dequeue_read_unsegmented_header(header, piece, reads_headers))
			break;
		to_finish |= (uint64_t)(header->flags != 0) << index;

		struct rte_mbuf *m = mbufs[index];
		char *to = (char *)m->buf_addr + shape.headroom - header_size;

		reset_mbuf(m, shape, length);
		burst_copy(burst, to + header_size, piece->data + header_size,
			   piece->length - header_size, width);
		while (piece != last) {
			to += piece++->length;
			burst_copy(burst, to, piece->data, piece->length, width);
		}
	}
	burst->to_finish |= to_finish;
	return index;
}

/* Each loop is a function of its own, to have all the registers. */
#define DEFINE_SHORT_CUT(width, attributes) \
	static __rte_noinline attributes uint32_t whole_frames_##width( \
		struct burst *burst, struct rte_mbuf **mbufs, uint32_t index, uint32_t end) \
	{ \
		return copy_whole_frames(burst, mbufs, index, end, width); \
	} \
	static attributes uint32_t short_cut_##width(struct burst *burst, struct rte_mbuf **mbufs, \
						     uint32_t index, uint32_t end) \
	{ \
		index = burst->ring->headers_are_read ? \
				copy_short_frames(burst, mbufs, index, end, true, width) : \
				copy_short_frames(burst, mbufs, index, end, false, width); \
		return likely(index == end) ? end : \
					      whole_frames_##width(burst, mbufs, index, end); \
	}
#define LIST_SHORT_CUT(width, attributes) [width] = short_cut_##width,

FOR_EACH_WIDTH(DEFINE_SHORT_CUT)

bool
dequeue_copy(struct burst *burst, struct rte_mbuf **packets, uint32_t index, uint32_t *end)
{
	static uint32_t (*const short_cuts[])(struct burst * burst, struct rte_mbuf * *mbufs,
					      uint32_t index,
					      uint32_t end) = {FOR_EACH_WIDTH(LIST_SHORT_CUT)};

	for (; index < *end; index++) {
		if (burst->fast)
			index = short_cuts[burst->queue->width](burst, packets, index, *end);
		if (index < *end && !dequeue_copy_frame(burst, index, packets[index])) {
			*end = index + 1;
			return false;
		}
	}
	return true;
}

/* The short cut for finishing: a frame within the limits, whose offloads are the usual ones. */
static __rte_always_inline bool
finish_usual_frame(struct rte_mbuf *m, const struct virtio_net_hdr *header, uint64_t features,
		   const struct sluice_queue_config *config)
{
	if (m->pkt_len > config->max_frame ||
	    (m->nb_segs > 1 && (config->flags & SLUICE_QUEUE_LINEAR) != 0))
		return false;
	return header_is_blank(header) ||
	       offload_from_guest_fast(m, header, features, config->flags);
}

/* Frames behind one that is being cut go back to the ring, to keep their order. */
static void
end_batch_early(struct burst *burst, struct rte_mbuf **later, uint32_t count)
{
	rte_pktmbuf_free_bulk(later, count);
	/* Copying frames over and over would let a guest prolong the burst. */
	burst->go_on = count == 0;
}

static __rte_noinline uint32_t
finish_frames(struct burst *burst, struct rte_mbuf **packets, uint32_t copied)
{
	const struct sluice_queue_config config = burst->queue->config;
	const uint64_t features = burst->features;
	const uint64_t unusual = burst->fast ? burst->to_drop : UINT64_MAX;

	for (uint64_t left = burst->to_finish; left != 0; left &= left - 1) {
		const uint32_t i = __builtin_ctzll(left);

		if (likely((unusual >> i & 1) == 0 &&
			   finish_usual_frame(packets[i], &burst->headers[i].header, features,
					      &config)))
			continue;

		const enum dequeue_result result = dequeue_finish_frame(burst, i, packets[i]);

		/* A guest can have a checksum stored anywhere, even in the destination address. */
		burst->tallied = 0;
		if (result == DEQUEUE_DELIVER)
			continue;
		packets[i] = NULL;
		burst->has_gaps = true;
		if (result == DEQUEUE_SEGMENTED) {
			end_batch_early(burst, packets + i + 1, copied - i - 1);
			return i + 1;
		}
	}
	return copied;
}

static __rte_noinline void
give_back(struct burst *burst, struct rte_mbuf **mbufs, uint32_t count)
{
	rte_mempool_put_bulk(burst->pool, (void **)mbufs, count);
	burst->go_on = true;
}

uint32_t
dequeue_finish(struct burst *burst, struct rte_mbuf **packets, uint32_t copied, uint32_t prepared)
{
	burst_run_jobs(burst);
	burst->has_gaps = false;
	if (unlikely(copied < prepared))
		give_back(burst, packets + copied, prepared - copied);
	return burst->to_finish != 0 ? finish_frames(burst, packets, copied) : copied;
}

static uint16_t
close_gaps(struct rte_mbuf **packets, uint32_t consumed)
{
	uint16_t kept = 0;

	for (uint32_t i = 0; i < consumed; i++)
		if (packets[i] != NULL)
			packets[kept++] = packets[i];
	return kept;
}

uint16_t
dequeue_end_batch(const struct burst *burst, struct rte_mbuf **packets, uint32_t consumed)
{
	struct sluice_queue *queue = burst->queue;

	if (unlikely(burst->has_gaps))
		return dequeue_deliver(queue, packets, close_gaps(packets, consumed));
	if (burst->tallied != consumed || (queue->config.flags & SLUICE_QUEUE_VLAN_STRIP) != 0)
		return dequeue_deliver(queue, packets, consumed);
	frame_stats_commit(&burst->tally, queue);
	return consumed;
}

uint16_t
dequeue_batch(struct burst *burst, struct rte_mbuf **packets, uint16_t count)
{
	const uint32_t prepared = dequeue_prepare(burst, packets, count);
	uint32_t copied = prepared;

	dequeue_copy(burst, packets, 0, &copied);

	const uint32_t consumed = dequeue_finish(burst, packets, copied, prepared);

	burst_complete(burst, consumed);
	return dequeue_end_batch(burst, packets, consumed);
}

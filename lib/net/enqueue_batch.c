/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The enqueue routines: one batch of frames from mbufs into a ring. */

#include "offload.h"
#include "pack.h"

#define RING_IS_WRITABLE true

/*
 * Behind an IOMMU, a frame is handed back if its buffer is not yet translated. So look at this
 * many buffers beyond those needed, to ask for theirs in good time.
 */
#define IOMMU_LOOKAHEAD 32

/*
 * Write a header with no offloads, for a frame in one buffer. It is usually there from the last
 * frame, and leaving it alone saves taking its cache line from the guest.
 */
static __rte_always_inline void
write_blank_header(char *to, uint32_t header_size)
{
	/* The last four bytes: csum_offset, and before it csum_start or after it num_buffers. */
	const uint32_t tail = header_size == sizeof(struct virtio_net_hdr) ? 0 : 1 << 16;
	const uint64_t head = 0;
	char *to_tail = to + header_size - sizeof(tail);

	if (unlikely(memcmp(to, &head, sizeof(head)) != 0 ||
		     memcmp(to_tail, &tail, sizeof(tail)) != 0)) {
		memcpy(to, &head, sizeof(head));
		memcpy(to_tail, &tail, sizeof(tail));
	}
}

/* How far a batch has come. */
struct progress {
	uint32_t frames;
	uint32_t buffers;
	struct tally tally;
};

/* While a long frame is copied, the buffer for the next can travel, if that takes just one. */
static __rte_always_inline void
prefetch_next(const struct burst *burst, struct rte_mbuf **packets, uint32_t count,
	      struct progress at)
{
	if (at.frames + 1 >= count || at.buffers + 1 >= burst->batch.count)
		return;

	const struct vring_buffer *next = &burst->batch.buffers[at.buffers + 1];

	if (next->pieces > 0)
		prefetch_rest(burst->batch.pieces[next->first_piece].data + burst->header_size,
			      packets[at.frames + 1]->pkt_len, true);
}

/* Whether a frame can go as it is, behind a blank header, into one piece. */
static __rte_always_inline bool
fits_plainly(const struct rte_mbuf *m, const struct vring_buffer *buffer, uint32_t header_size,
	     uint32_t longest)
{
	return !offload_wanted(m) && buffer->pieces == 1 &&
	       m->pkt_len - RTE_ETHER_HDR_LEN <= longest - RTE_ETHER_HDR_LEN &&
	       m->pkt_len + header_size <= buffer->length;
}

/* The short cut for such frames if they are long or chained. Their copies are left as jobs. */
static __rte_noinline struct progress
pack_long_run(struct burst *burst, struct rte_mbuf **packets, uint32_t count, struct progress at)
{
	struct vring_batch *batch = &burst->batch;
	const uint32_t header_size = burst->header_size;
	const uint32_t end = RTE_MIN(count, at.frames + (batch->count - at.buffers));

	for (; at.frames < end; at.frames++, at.buffers++) {
		const struct rte_mbuf *m = packets[at.frames];
		struct vring_buffer *buffer = &batch->buffers[at.buffers];
		uint32_t left = m->pkt_len;

		if ((left == m->data_len && left <= LONGEST_INLINE) ||
		    m->data_len < RTE_ETHER_HDR_LEN ||
		    !fits_plainly(m, buffer, header_size, burst->queue->guest_max_frame))
			break;

		char *to = batch->pieces[buffer->first_piece].data;

		buffer->length = header_size + left;
		tally_length(&at.tally, left);
		tally_address(burst->queue, rte_pktmbuf_mtod(m, const char *));
		write_blank_header(to, header_size);
		for (to += header_size; m != NULL && left > 0; m = m->next) {
			const uint32_t length = RTE_MIN((uint32_t)m->data_len, left);

			if (length > 0)
				burst_copy_soon(burst, to, rte_pktmbuf_mtod(m, const char *),
						length);
			to += length;
			left -= length;
		}
	}
	return at;
}

/*
 * The short cut, for a run of frames that are one mbuf, want no offloads and fit one piece. It
 * calls nothing, and so keeps its state in registers.
 */
static __rte_always_inline struct progress
pack_run(struct burst *burst, struct rte_mbuf **packets, uint32_t count, struct progress at,
	 enum vector_width width)
{
	struct vring_batch *batch = &burst->batch;
	const uint32_t header_size = burst->header_size;
	const uint32_t longest = RTE_MIN(burst->queue->guest_max_frame, LONGEST_INLINE);
	const uint32_t end = RTE_MIN(count, at.frames + (batch->count - at.buffers));

	for (; at.frames < end; at.frames++, at.buffers++) {
		const struct rte_mbuf *m = packets[at.frames];
		struct vring_buffer *buffer = &batch->buffers[at.buffers];
		const uint32_t length = m->pkt_len;

		if (unlikely(length != m->data_len ||
			     !fits_plainly(m, buffer, header_size, longest)))
			break;

		const char *from = rte_pktmbuf_mtod(m, const char *);
		char *to = batch->pieces[buffer->first_piece].data;

		if (length > RTE_CACHE_LINE_SIZE)
			prefetch_next(burst, packets, count, at);
		buffer->length = header_size + length;
		tally_length(&at.tally, length);
		tally_address(burst->queue, from);
		write_blank_header(to, header_size);
		copy_bytes(to + header_size, from, length, width);
	}
	return at;
}

static __rte_always_inline uint16_t
move_batch(struct burst *burst, struct rte_mbuf **packets, uint16_t count, struct variant variant)
{
	struct vring_batch *batch = &burst->batch;
	const bool iommu = !variant.ring.fast && vring_has(burst->ring, VIRTIO_F_ACCESS_PLATFORM);
	enum pack_result result = PACK_DELIVERED;
	struct progress at = {0};

	vring_fetch(burst->ring, batch, count + (iommu ? IOMMU_LOOKAHEAD : 0), variant.ring);
	vring_prefetch(burst->ring, batch, batch->count == count, variant.ring);

	while (at.frames < count) {
		if (variant.ring.fast)
			at = pack_run(burst, packets, count, at, variant.width);
		if (likely(at.frames == count))
			break;

		uint32_t buffers = at.buffers;

		if (variant.ring.fast && !offload_wanted(packets[at.frames]))
			at = pack_long_run(burst, packets, count, at);
		if (at.buffers != buffers)
			continue;
		result = pack_frame(burst, packets[at.frames], &buffers);
		at.buffers = buffers;
		if (result == PACK_DELIVERED)
			tally_frame(&at.tally, burst->queue, packets[at.frames]);
		else if (result != PACK_DROPPED)
			break;
		at.frames++;
	}
	burst_complete(burst, at.buffers, variant);
	tally_end(&at.tally, burst->queue);
	burst->must_segment = result == PACK_MUST_SEGMENT;
	burst->go_on = result != PACK_NO_ROOM || batch->shortage == VRING_BATCH_FULL;
	return at.frames;
}

static uint16_t
general(struct burst *burst, struct rte_mbuf **packets, uint16_t count)
{
	return move_batch(burst, packets, count, (struct variant){vring_general_kind(burst->ring)});
}

FOR_EACH_WIDTH(DEFINE_FAST_ROUTINES)

burst_routine *
enqueue_routine(bool fast, bool packed, enum vector_width width)
{
	static burst_routine *const routines[][2] = {FOR_EACH_WIDTH(LIST_FAST_ROUTINES)};

	return fast ? routines[width][packed] : general;
}

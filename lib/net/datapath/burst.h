/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The state of one call of sluice_dequeue() or sluice_enqueue(), which lives on its stack.
 *
 * A burst moves frames in batches, and a batch in separate passes: fetch descriptors, copy frames,
 * complete buffers. Each pass asks for the cache lines of the next. Short frames are copied on the
 * spot; the others become a list of copy jobs, so that their lines too can be asked for in time.
 */

#ifndef SLUICE_NET_BURST_H
#define SLUICE_NET_BURST_H

#include <linux/virtio_net.h>

#include "complete.h"
#include "fetch.h"
#include "frame_stats.h"
#include "prefetch.h"
#include "queue.h"

/* The frames in a batch. Each has a bit in a 64-bit mask. */
#define BURST_BATCH 64
#define BURST_JOBS 256
#define BURST_AHEAD 8

/* Fetching a buffer has asked for the lines of a frame this short. */
#define LONGEST_INLINE 128u

/* The descriptors that a burst may read, beyond those of single-descriptor buffers. */
#define BURST_BASE_BUDGET 4096
#define BURST_BUDGET_PER_FRAME 32

/* Room for two VLAN tags, which limits on a frame's length do not count. */
#define VLAN_ALLOWANCE (2 * RTE_VLAN_HLEN)

#define LEGACY_HEADER ((uint32_t)sizeof(struct virtio_net_hdr))
#define MODERN_HEADER ((uint32_t)sizeof(struct virtio_net_hdr_mrg_rxbuf))

/* A private copy of a frame's header, padded so that one load and one store can make it. */
union header_copy {
	struct virtio_net_hdr header;
	char bytes[16];
};

struct burst {
	struct sluice_queue *queue;
	struct binding *binding;
	struct virtq *ring;
	struct rte_mempool *pool; /* Dequeue only. */
	uint64_t features;
	uint32_t header_size;
	bool fast; /* Short cuts may be taken. They give the same results as the general code. */

	/* What a routine reports of its batch. */
	uint32_t completed; /* Buffers. It is 0 before the first batch. */
	bool go_on;	    /* Another batch is worth trying. */
	bool must_segment;  /* Enqueue: it stopped at a frame that is too large for the guest. */

	/* Dequeue: what copying leaves to be done, by the index in the batch. */
	uint64_t to_finish;
	uint64_t to_drop;
	bool has_gaps;
	/* Dequeue: the sizes of this many unicast frames were added up as they were copied. */
	uint32_t tallied;
	struct frame_stats tally;
	uint8_t drop_reasons[BURST_BATCH];
	union header_copy headers[BURST_BATCH];

	/* Enqueue: checksums that jobs will store in the guest's copies, by the same index. */
	uint16_t checksums[BURST_BATCH];

	uint32_t job_count;
	struct copy_job jobs[BURST_JOBS];
	struct vring_batch batch;
};

/* Whether the first short cuts take a frame. Leaving out the very shortest spares a branch. */
static __rte_always_inline bool
is_short_frame(size_t length)
{
	return length >= COPY_BLOCK / 2 && length <= LONGEST_INLINE;
}

/* Turn a burst to a ring, between batches. */
static __rte_always_inline void
burst_set_ring(struct burst *burst, struct virtq *ring)
{
	/* virtio 1.2, 5.1.6.1: only a legacy header without mergeable buffers lacks num_buffers. */
	const uint64_t long_header = RTE_BIT64(VIRTIO_F_VERSION_1) |
				     RTE_BIT64(VIRTIO_NET_F_MRG_RXBUF) |
				     RTE_BIT64(VIRTIO_F_RING_PACKED);

	burst->ring = ring;
	burst->features = ring->features & burst->queue->feature_mask;
	burst->fast = queue_is_fast_for(burst->queue, ring);
	burst->header_size = (ring->features & long_header) != 0 ? MODERN_HEADER : LEGACY_HEADER;
}

/* The caller owns the queue, and means to move up to `count` frames. */
static __rte_always_inline void
burst_begin(struct burst *burst, struct sluice_queue *queue, struct binding *binding,
	    uint16_t count)
{
	burst->queue = queue;
	burst->binding = binding;
	burst->completed = 0;
	burst->job_count = 0;
	burst_set_ring(burst, &binding->ring->virtq);
	vring_begin_burst(&burst->batch, BURST_BASE_BUDGET + BURST_BUDGET_PER_FRAME * count,
			  !burst->fast);
}

static __rte_always_inline void
burst_end(const struct burst *burst)
{
	const struct vring_batch *batch = &burst->batch;

	RTE_ASSERT(burst->job_count == 0);
	if (unlikely(batch->budget <= 0))
		queue_count_trouble(burst->queue, SLUICE_BURST_LIMITED, 1);
	if (unlikely(vring_has(burst->ring, VIRTIO_F_ACCESS_PLATFORM))) {
		queue_count(burst->queue, SLUICE_IOTLB_HITS, batch->iotlb_hits);
		queue_count(burst->queue, SLUICE_IOTLB_MISSES, batch->iotlb_misses);
	}
}

/* Run an enqueue burst's jobs, with the stores that suit its guest. */
void burst_copy_to_guest(struct burst *burst);

static __rte_always_inline void
burst_run_jobs(struct burst *burst)
{
	if (likely(burst->job_count == 0))
		return;
	if (burst->ring->writable)
		burst_copy_to_guest(burst);
	else
		copy_jobs(burst->jobs, burst->job_count, burst->queue->width, false);
	burst->job_count = 0;
}

/* Have 1 to LONGEST_JOB bytes copied by the next burst_run_jobs(), after those of earlier jobs. */
static __rte_always_inline void
burst_add_job(struct burst *burst, char *to, const char *from, uint32_t length)
{
	RTE_ASSERT(length > 0 && length <= LONGEST_JOB);
	if (unlikely(burst->job_count == RTE_DIM(burst->jobs)))
		burst_run_jobs(burst);
	burst->jobs[burst->job_count++] = (struct copy_job){to, from, length};
}

/* The same, for any number of bytes. */
static __rte_always_inline void
burst_copy_later(struct burst *burst, char *to, const char *from, uint32_t length)
{
	while (unlikely(length > LONGEST_JOB)) {
		/* No two jobs share a line of the destination. */
		const uint32_t part = LONGEST_JOB - (uintptr_t)to % RTE_CACHE_LINE_SIZE;

		burst_add_job(burst, to, from, part);
		to += part;
		from += part;
		length -= part;
	}
	if (likely(length > 0))
		burst_add_job(burst, to, from, length);
}

/* Copy from the start of a piece: on the spot, if fetching has asked for all of those lines. */
static __rte_always_inline void
burst_copy(struct burst *burst, char *to, const char *from, uint32_t length,
	   enum vector_width width)
{
	if (length <= LONGEST_INLINE)
		copy_bytes(to, from, length, width);
	else
		burst_copy_later(burst, to, from, length);
}

/*
 * The buffer a few places after this one, or NULL if that is not before `end` or has a defect.
 *
 * Fetching asks for lines faster than they can come from a distant core, and a CPU then drops
 * requests. A loop that takes long enough over each frame asks again, at its own pace.
 */
static __rte_always_inline const struct vring_buffer *
burst_buffer_ahead(const struct vring_buffer *buffer, const struct vring_buffer *end)
{
	return end - buffer > BURST_AHEAD && likely(buffer[BURST_AHEAD].pieces > 0) ?
		       buffer + BURST_AHEAD :
		       NULL;
}

static __rte_always_inline void
burst_prefetch_piece(const struct vring_piece *piece, bool for_writing)
{
	prefetch_line(piece->data, for_writing);
	prefetch_line(piece->data + RTE_CACHE_LINE_SIZE, for_writing);
}

/* Ask again for the lines of that buffer's header, and of its frame's own headers. */
static __rte_always_inline void
burst_prefetch_ahead(const struct burst *burst, const struct vring_buffer *buffer,
		     const struct vring_buffer *end, bool for_writing)
{
	const struct vring_buffer *ahead = burst_buffer_ahead(buffer, end);

	if (ahead != NULL)
		burst_prefetch_piece(&burst->batch.pieces[ahead->first_piece], for_writing);
}

/* Finish the copies, and return the batch's first `buffers` to the guest. */
static __rte_always_inline void
burst_complete(struct burst *burst, uint32_t buffers)
{
	burst_run_jobs(burst);
	burst->completed = buffers;
	if (vring_complete(burst->ring, &burst->batch, buffers))
		queue_count(burst->queue, SLUICE_NOTIFICATIONS, 1);
}

/* The counter for a buffer that cannot hold a frame. */
static inline enum sluice_queue_counter
burst_defect_counter(const struct vring_buffer *buffer)
{
	static const enum sluice_queue_counter counters[] = {
		[VRING_USABLE] = SLUICE_DROP_RUNT, /* Then its only fault is to be too short. */
		[VRING_BAD_ADDRESS] = SLUICE_DROP_BAD_ADDRESS,
		[VRING_BAD_DESCRIPTOR] = SLUICE_DROP_BAD_DESCRIPTOR,
		[VRING_FRAGMENTED] = SLUICE_DROP_FRAGMENTED,
	};

	return counters[buffer->defect];
}

/* Swap a header's fields between a legacy big-endian guest's order and ours (5.1.6.1). */
static inline void
burst_order_header(const struct burst *burst, struct virtio_net_hdr *header)
{
	if (likely(!burst->ring->big_endian))
		return;
	header->hdr_len = rte_bswap16(header->hdr_len);
	header->gso_size = rte_bswap16(header->gso_size);
	header->csum_start = rte_bswap16(header->csum_start);
	header->csum_offset = rte_bswap16(header->csum_offset);
}

#endif /* SLUICE_NET_BURST_H */

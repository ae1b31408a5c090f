/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "enqueue_batch.h"
#include "enqueue_frame.h"
#include "frame_stats.h"
#include "offload.h"
#include "offload_fast.h"

#define IOMMU_LOOKAHEAD 32
/* Two mbufs and a checksum. */
#define JOBS_PER_FRAME 3
#define MODERN_HEADER sizeof(struct virtio_net_hdr_mrg_rxbuf)

/* How far a batch has come. */
struct progress {
	uint32_t frames;
	uint32_t buffers;
	struct frame_stats stats;
};

/* Whether a frame of at most `longest` bytes fits a buffer of one piece. */
static __rte_always_inline bool
fits_one_piece(const struct rte_mbuf *m, const struct vring_buffer *buffer, uint32_t header_size,
	       uint32_t longest)
{
	return buffer->pieces == 1 && m->data_len >= RTE_ETHER_HDR_LEN && m->pkt_len <= longest &&
	       m->pkt_len + header_size <= buffer->length;
}

/* Whether a frame is one mbuf, or two as a lent one is. */
static __rte_always_inline bool
has_short_chain(const struct rte_mbuf *m)
{
	return m->data_len == m->pkt_len || (m->next != NULL && m->data_len < m->pkt_len &&
					     m->data_len + m->next->data_len == m->pkt_len);
}

/* Whether the header can say all that the frame wants, and that is at most a checksum. */
static __rte_always_inline bool
find_usual_header(const struct rte_mbuf *m, uint64_t features, struct offload_patch *patch)
{
	return (m->ol_flags & (RTE_MBUF_F_RX_LRO | RTE_MBUF_F_TX_TCP_SEG)) == 0 &&
	       offload_to_guest_fast(m, features, patch);
}

/* Copy such a frame, or add jobs for it from `job` on. Return the place for the next job. */
static __rte_always_inline struct copy_job *
copy_frame(struct copy_job *job, char *to, const struct rte_mbuf *m, uint32_t length,
	   enum vector_width width)
{
	const char *from = rte_pktmbuf_mtod(m, const char *);
	const uint32_t first = m->data_len;

	if (first == length && length <= LONGEST_INLINE) {
		copy_bytes(to, from, length, width);
		return job;
	}
	*job++ = (struct copy_job){to, from, first};
	if (first != length)
		*job++ = (struct copy_job){to + first, rte_pktmbuf_mtod(m->next, const char *),
					   length - first};
	return job;
}

/*
 * The short cut, for a run of frames that fit one piece each and want only the usual offloads.
 * With the constant `simplest` it takes just short frames that want none. It calls nothing, so
 * more of its state stays in registers.
 */
static __rte_always_inline struct progress
copy_run(struct burst *burst, struct rte_mbuf **packets, uint32_t count, struct progress at,
	 bool simplest, enum vector_width width)
{
	struct vring_batch *batch = &burst->batch;
	struct sluice_queue *queue = burst->queue;
	const uint64_t features = burst->features;
	const uint32_t header_size = simplest ? burst->header_size : MODERN_HEADER;
	const uint32_t longest =
		RTE_MIN(queue->guest_max_frame, simplest ? LONGEST_INLINE : LONGEST_JOB);
	const uint32_t job_room = (BURST_JOBS - burst->job_count) / JOBS_PER_FRAME;
	const uint32_t run = RTE_MIN(count - at.frames, batch->count - at.buffers);
	struct vring_buffer *buffer = &batch->buffers[at.buffers];
	struct vring_buffer *const end = buffer + (simplest ? run : RTE_MIN(run, job_room));
	struct copy_job *job = &burst->jobs[burst->job_count];
	struct rte_mbuf **packet = &packets[at.frames];

	for (; buffer < end; buffer++, packet++) {
		const struct rte_mbuf *m = *packet;
		const uint32_t length = m->pkt_len;
		struct offload_patch patch = {0};

		if (!simplest)
			burst_prefetch_ahead(burst, buffer, end, true);
		if (unlikely(!fits_one_piece(m, buffer, header_size, longest) ||
			     (simplest ? length != m->data_len : !has_short_chain(m))))
			break;
		if (offload_wanted(m) && (simplest || !find_usual_header(m, features, &patch)))
			break;

		char *to = batch->pieces[buffer->first_piece].data;
		const char *from = rte_pktmbuf_mtod(m, const char *);

		if (simplest)
			copy_bytes(to + header_size, from, length, width);
		else
			job = copy_frame(job, to + header_size, m, length, width);
		enqueue_write_header(to, &patch.header, 1, header_size);
		if (unlikely(patch.at != 0)) {
			uint16_t *checksum = &burst->checksums[packet - packets];

			*checksum = patch.checksum;
			*job++ = (struct copy_job){to + header_size + patch.at,
						   (const char *)checksum, sizeof(*checksum)};
		}
		buffer->length = header_size + length;
		frame_stats_add_length(&at.stats, length);
		frame_stats_count_address(queue, from);
	}
	burst->job_count = job - burst->jobs;
	at.frames = packet - packets;
	at.buffers = buffer - batch->buffers;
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
		if (burst->fast && burst->header_size == MODERN_HEADER)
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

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
 * The first short cut, for short frames that want no offload, into the batch's singles. Return how
 * many there were at the start of the batch.
 */
static __rte_always_inline uint32_t
copy_short_frames(struct burst *burst, struct rte_mbuf **packets, uint32_t count,
		  uint32_t header_size, enum vector_width width)
{
	struct vring_batch *batch = &burst->batch;
	const size_t limit = RTE_MIN(count, batch->singles);
	struct frame_stats stats = {0};
	size_t index = 0;

	for (; index < limit; index++) {
		const struct rte_mbuf *m = packets[index];
		const size_t length = m->data_len;

		if (unlikely(!is_short_frame(length) || m->pkt_len != (uint32_t)length ||
			     offload_wanted(m) ||
			     header_size + (uint32_t)length > batch->pieces[index].length))
			break;

		char *to = batch->pieces[index].data;
		const char *from = rte_pktmbuf_mtod(m, const char *);

		copy_bytes(to + header_size, from, length, width);
		enqueue_write_header(to, &(struct virtio_net_hdr){0}, 1, header_size);
		batch->buffers[index].length = header_size + length;
		frame_stats_add_length(&stats, length);
		frame_stats_count_address(burst->queue, from);
	}
	frame_stats_commit(&stats, burst->queue);
	return index;
}

/*
 * The second, for a run of frames that fit one piece each and want only the usual offloads. Neither
 * calls anything, so more of their state stays in registers.
 */
static __rte_always_inline struct progress
copy_run(struct burst *burst, struct rte_mbuf **packets, uint32_t count, struct progress at,
	 enum vector_width width)
{
	struct vring_batch *batch = &burst->batch;
	struct sluice_queue *queue = burst->queue;
	const uint64_t features = burst->features;
	const uint32_t header_size = MODERN_HEADER;
	const uint32_t longest = RTE_MIN(queue->guest_max_frame, LONGEST_JOB);
	const uint32_t job_room = (BURST_JOBS - burst->job_count) / JOBS_PER_FRAME;
	const uint32_t run = RTE_MIN(count - at.frames, batch->count - at.buffers);
	struct vring_buffer *buffer = &batch->buffers[at.buffers];
	struct vring_buffer *const end = buffer + RTE_MIN(run, job_room);
	struct copy_job *job = &burst->jobs[burst->job_count];
	struct rte_mbuf **packet = &packets[at.frames];

	for (; buffer < end; buffer++, packet++) {
		const struct rte_mbuf *m = *packet;
		const uint32_t length = m->pkt_len;
		struct offload_patch patch = {0};

		burst_prefetch_ahead(burst, buffer, end, true);
		if (unlikely(!fits_one_piece(m, buffer, header_size, longest) ||
			     !has_short_chain(m)))
			break;
		if (offload_wanted(m) && !find_usual_header(m, features, &patch))
			break;

		char *to = batch->pieces[buffer->first_piece].data;
		const char *from = rte_pktmbuf_mtod(m, const char *);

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

/* Go on from frame and buffer `done`, by the second short cut or else the general way. */
static __rte_always_inline uint16_t
enqueue_rest(struct burst *burst, struct rte_mbuf **packets, uint16_t count, uint32_t done,
	     enum vector_width width)
{
	struct vring_batch *batch = &burst->batch;
	enum enqueue_result result = ENQUEUE_DELIVERED;
	struct progress at = {.frames = done, .buffers = done};

	while (at.frames < count) {
		if (burst->fast && burst->header_size == MODERN_HEADER)
			at = copy_run(burst, packets, count, at, width);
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

/* Fetch buffers, and return how many frames the first short cut has put in them. */
static __rte_always_inline uint32_t
begin_batch(struct burst *burst, struct rte_mbuf **packets, uint16_t count, enum vector_width width)
{
	RTE_ASSERT(count <= BURST_BATCH);
	vring_fetch(burst->ring, &burst->batch, count + extra_buffers(burst->ring, count));
	if (unlikely(!burst->fast || burst->queue->guest_max_frame < LONGEST_INLINE))
		return 0;
	return likely(burst->header_size == MODERN_HEADER) ?
		       copy_short_frames(burst, packets, count, MODERN_HEADER, width) :
		       copy_short_frames(burst, packets, count, LEGACY_HEADER, width);
}

static __rte_always_inline uint16_t
end_whole_batch(struct burst *burst, uint16_t count)
{
	burst_complete(burst, count);
	burst->must_segment = false;
	burst->go_on = true;
	return count;
}

/* Each short cut is in a function of its own, to have all the registers. */
#define DEFINE_ROUTINE(width, attributes) \
	static __rte_noinline attributes uint16_t enqueue_rest_##width( \
		struct burst *burst, struct rte_mbuf **packets, uint16_t count, uint32_t done) \
	{ \
		return enqueue_rest(burst, packets, count, done, width); \
	} \
	static attributes uint16_t enqueue_batch_##width( \
		struct burst *burst, struct rte_mbuf **packets, uint16_t count) \
	{ \
		const uint32_t done = begin_batch(burst, packets, count, width); \
\
		return done == count ? end_whole_batch(burst, count) : \
				       enqueue_rest_##width(burst, packets, count, done); \
	}
#define LIST_ROUTINE(width, attributes) [width] = enqueue_batch_##width,

FOR_EACH_WIDTH(DEFINE_ROUTINE)

burst_routine *
enqueue_batch_routine(enum vector_width width)
{
	static burst_routine *const routines[] = {FOR_EACH_WIDTH(LIST_ROUTINE)};

	return routines[width];
}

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

/* Guess that each frame takes one buffer. A wrong guess costs only time. */
static __rte_always_inline char *
likely_place(const struct burst *burst, uint32_t piece)
{
	return burst->batch.pieces[piece].data + burst->header_size;
}

static __rte_always_inline void
prefetch_buffers(const struct burst *burst, struct rte_mbuf **packets, uint32_t count)
{
	count = RTE_MIN(count, burst->batch.piece_count);
	for (uint32_t i = 0; i < count; i++) {
		prefetch_line(burst->batch.pieces[i].data, false);
		prefetch_ends(likely_place(burst, i), packets[i]->data_len, true);
	}
}

static __rte_always_inline bool
fits_whole(const struct rte_mbuf *m, const struct vring_buffer *buffer, uint32_t header_size,
	   uint32_t longest)
{
	const uint32_t length = m->pkt_len;

	return length == m->data_len && !offload_wanted(m) && buffer->pieces == 1 &&
	       length >= RTE_ETHER_HDR_LEN && length <= longest &&
	       length + header_size <= buffer->length;
}

static __rte_always_inline uint16_t
move_batch(struct burst *burst, struct rte_mbuf **packets, uint16_t count, struct variant variant)
{
	struct sluice_queue *queue = burst->queue;
	struct vring_batch *batch = &burst->batch;
	const uint32_t header_size = burst->header_size;
	const uint32_t longest = queue->guest_max_frame;
	const bool iommu = !variant.ring.fast && vring_has(burst->ring, VIRTIO_F_ACCESS_PLATFORM);
	enum pack_result result = PACK_DELIVERED;
	struct tally tally = {0};
	uint32_t used = 0;
	uint16_t taken;

	vring_fetch(burst->ring, batch, count + (iommu ? IOMMU_LOOKAHEAD : 0), variant.ring);
	prefetch_buffers(burst, packets, count);
	if (variant.ring.fast && batch->count == count)
		vring_prefetch(burst->ring, batch, count, variant.ring);

	for (taken = 0; taken < count; taken++) {
		const struct rte_mbuf *m = packets[taken];
		struct vring_buffer *buffer = &batch->buffers[used];
		const uint32_t length = m->pkt_len;

		if (length > 2 * RTE_CACHE_LINE_SIZE && taken + 1 < count &&
		    used + 1 < batch->count && buffer[1].pieces > 0)
			prefetch_middle(likely_place(burst, buffer[1].first_piece),
					packets[taken + 1]->data_len, true);
		if (variant.ring.fast &&
		    likely(used < batch->count && fits_whole(m, buffer, header_size, longest))) {
			char *to = batch->pieces[buffer->first_piece].data;

			tally_frame(&tally, queue, m);
			write_blank_header(to, header_size);
			copy_bytes(to + header_size, rte_pktmbuf_mtod(m, const char *), length,
				   variant.width);
			buffer->length = header_size + length;
			used++;
			continue;
		}

		uint32_t used_after = used; /* Lets `used` stay in a register. */

		result = pack_frame(burst, m, &used_after);
		used = used_after;
		if (result == PACK_DELIVERED)
			tally_frame(&tally, queue, m);
		else if (result != PACK_DROPPED)
			break;
	}
	burst_complete(burst, used, variant);
	tally_end(&tally, queue);
	burst->must_segment = result == PACK_MUST_SEGMENT;
	burst->go_on = result != PACK_NO_ROOM || batch->shortage == VRING_BATCH_FULL;
	return taken;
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

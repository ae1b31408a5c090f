/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "enqueue_frame.h"
#include "offload.h"
#include "offload_fast.h"

/* The buffers that one frame takes: from `first` to just before `end`. */
struct buffer_range {
	uint32_t first, end;
};

/* The longest frame that may follow this header. */
static __rte_always_inline uint32_t
enqueue_max_frame(const struct sluice_queue *queue, const struct virtio_net_hdr *header)
{
	return header->gso_type != VIRTIO_NET_HDR_GSO_NONE ? SLUICE_MAX_FRAME :
							     queue->guest_max_frame;
}

/* Have the burst's jobs copy the frame `m`, from offset `skip` to its end. */
static __rte_always_inline void
enqueue_copy_chain(struct burst *burst, struct cursor *cursor, const struct rte_mbuf *m,
		   uint32_t skip)
{
	for (uint32_t left = m->pkt_len - skip; m != NULL && left > 0; m = m->next) {
		const uint32_t skipped = RTE_MIN(skip, (uint32_t)m->data_len);
		const uint32_t length = RTE_MIN(m->data_len - skipped, left);

		cursor_copy(burst, cursor, rte_pktmbuf_mtod_offset(m, char *, skipped), length,
			    CURSOR_WRITE_LATER);
		skip -= skipped;
		left -= length;
	}
}

static enum enqueue_result
drop(struct burst *burst, enum sluice_queue_counter reason)
{
	queue_count_trouble(burst->queue, reason, 1);
	return ENQUEUE_DROPPED;
}

/* No buffers of this guest will ever hold the frame. Its segments may fit. */
static enum enqueue_result
never_fits(struct burst *burst, const struct virtio_net_hdr *header)
{
	return header->gso_type != VIRTIO_NET_HDR_GSO_NONE ? ENQUEUE_MUST_SEGMENT :
							     drop(burst, SLUICE_DROP_OVERSIZE);
}

/* Fetch buffers for `missing` more bytes, judging by the last. Return whether there was any. */
static bool
fetch_more(struct burst *burst, uint32_t missing)
{
	struct vring_batch *batch = &burst->batch;
	const uint32_t before = batch->count;
	const uint32_t each = before > 0 ? batch->buffers[before - 1].length : 0;

	vring_fetch_more(burst->ring, batch, before + 1 + (each > 0 ? (missing - 1) / each : 0));
	return batch->count > before;
}

/* Buffers complete in order, so those gathered before a bad one go back empty too. */
static void
discard_through_defect(struct burst *burst, struct buffer_range *range)
{
	struct vring_buffer *buffers = burst->batch.buffers;

	queue_count_trouble(burst->queue, burst_defect_counter(&buffers[range->end - 1]), 1);
	while (range->first < range->end)
		buffers[range->first++].length = 0;
}

/* Find buffers for `size` bytes. Only mergeable ones can share a frame (virtio 1.2, 5.1.6.4). */
static enum enqueue_result
gather(struct burst *burst, const struct virtio_net_hdr *header, uint32_t size,
       struct buffer_range *range)
{
	const struct vring_batch *batch = &burst->batch;
	const bool mergeable = vring_has(burst->ring, VIRTIO_NET_F_MRG_RXBUF);
	uint64_t room = 0;
	uint32_t slots = 0;

	while (room < size) {
		if ((range->end > range->first && !mergeable) || slots == burst->ring->size)
			return never_fits(burst, header);
		if (range->end == batch->count && !fetch_more(burst, size - room))
			return range->first == 0 && batch->shortage == VRING_BATCH_FULL ?
				       drop(burst, SLUICE_DROP_FRAGMENTED) :
				       ENQUEUE_NO_ROOM;

		const struct vring_buffer *buffer = &batch->buffers[range->end++];

		room += buffer->length;
		slots += buffer->slots;
		if (unlikely(buffer->length < burst->header_size)) {
			discard_through_defect(burst, range);
			room = 0;
			slots = 0;
		}
	}
	return ENQUEUE_DELIVERED;
}

static void
write_frame(struct burst *burst, const struct rte_mbuf *m, struct offload_head *head,
	    struct buffer_range range)
{
	const uint16_t num_buffers = vring_order16(burst->ring, range.end - range.first, false);
	struct cursor cursor = cursor_at(&burst->batch, range.first);

	burst_order_header(burst, &head->header);
	if (likely(cursor.piece->length >= burst->header_size)) {
		enqueue_write_header(cursor.piece->data, &head->header, num_buffers,
				     burst->header_size);
		cursor.offset = burst->header_size;
	} else {
		struct virtio_net_hdr_mrg_rxbuf whole = {head->header, num_buffers};

		cursor_copy(burst, &cursor, &whole, burst->header_size, CURSOR_WRITE);
	}
	cursor_copy(burst, &cursor, head->bytes, head->length, CURSOR_WRITE);
	enqueue_copy_chain(burst, &cursor, m, head->replaces);
}

/* Work out the frame's header, and what to send in place of its first bytes. */
static enum offload_verdict
build_head(const struct burst *burst, const struct rte_mbuf *m, struct offload_head *head)
{
	struct offload_patch patch = {0};

	if (!offload_wanted(m) ||
	    (burst->fast && offload_to_guest_fast(m, burst->features, &patch) && patch.at == 0)) {
		head->header = patch.header;
		head->length = 0;
		head->replaces = 0;
		return OFFLOAD_READY;
	}
	return offload_to_guest(m, burst->features, head);
}

static enum enqueue_result
deliver(struct burst *burst, const struct rte_mbuf *m, struct offload_head *head,
	struct buffer_range *range)
{
	const uint32_t length = m->pkt_len + head->length - head->replaces;
	uint32_t left = burst->header_size + length;

	if (m->pkt_len > SLUICE_MAX_FRAME ||
	    length > enqueue_max_frame(burst->queue, &head->header))
		return drop(burst, SLUICE_DROP_OVERSIZE);

	const enum enqueue_result result = gather(burst, &head->header, left, range);

	if (result != ENQUEUE_DELIVERED)
		return result;
	write_frame(burst, m, head, *range);
	for (; range->first < range->end; range->first++) {
		struct vring_buffer *buffer = &burst->batch.buffers[range->first];

		buffer->length = RTE_MIN(buffer->length, left);
		left -= buffer->length;
	}
	return ENQUEUE_DELIVERED;
}

enum enqueue_result
enqueue_frame(struct burst *burst, const struct rte_mbuf *m, uint32_t *used)
{
	struct buffer_range range = {*used, *used};
	struct offload_head head;

	if (m->pkt_len < RTE_ETHER_HDR_LEN)
		return drop(burst, SLUICE_DROP_RUNT);

	const enum offload_verdict verdict = build_head(burst, m, &head);

	if (verdict == OFFLOAD_INVALID)
		return drop(burst, SLUICE_DROP_BAD_OFFLOAD);
	if (verdict == OFFLOAD_SEGMENT)
		return ENQUEUE_MUST_SEGMENT;

	const enum enqueue_result result = deliver(burst, m, &head, &range);

	*used = range.first;
	return result;
}

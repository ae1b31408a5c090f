/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "pack.h"
#include "offload.h"

/* Fetching a buffer has already asked for the lines that such a frame takes. */
#define SHORT_FRAME 128

static enum pack_result
drop(struct burst *burst, enum sluice_queue_counter reason)
{
	queue_count_trouble(burst->queue, reason, 1);
	return PACK_DROPPED;
}

/* The ring has no more to give. Waiting helps unless the frame already has all there can be. */
static enum pack_result
fall_short(struct burst *burst, uint32_t first, uint32_t slots)
{
	if (slots == burst->ring->size)
		return drop(burst, SLUICE_DROP_OVERSIZE);
	if (first == 0 && burst->batch.shortage == VRING_BATCH_FULL)
		return drop(burst, SLUICE_DROP_FRAGMENTED);
	return PACK_NO_ROOM;
}

/* Find buffers for `size` bytes, from `*first` to just before `*end`. */
static enum pack_result
gather(struct burst *burst, uint32_t size, uint32_t *first, uint32_t *end)
{
	struct vring_batch *batch = &burst->batch;
	const bool mergeable = vring_has(burst->ring, VIRTIO_NET_F_MRG_RXBUF);
	uint64_t room = 0;
	uint32_t slots = 0;

	for (*end = *first; room < size;) {
		if (*end > *first && !mergeable)
			return drop(burst, SLUICE_DROP_OVERSIZE);
		if (*end == batch->count && !vring_fetch_general(burst->ring, batch, *end + 1))
			return fall_short(burst, *first, slots);

		const struct vring_buffer *buffer = &batch->buffers[(*end)++];

		room += buffer->length;
		slots += buffer->slots;
		if (likely(buffer->length >= burst->header_size))
			continue;
		/* Buffers complete in order, so those gathered before a bad one go back empty too.
		 */
		burst_count_defect(burst, buffer->defect);
		while (*first < *end)
			batch->buffers[(*first)++].length = 0;
		room = 0;
		slots = 0;
	}
	return PACK_DELIVERED;
}

/* If `later`, the bytes may be copied at any time before the batch completes. */
static __rte_always_inline void
write_bytes(struct burst *burst, struct cursor *cursor, const void *bytes, uint32_t length,
	    bool later)
{
	const char *from = bytes;

	while (length > 0) {
		uint32_t part = length;
		char *to = cursor_take(cursor, &part);

		if (later)
			burst_copy_soon(burst, to, from, part);
		else
			burst->queue->copier.copy(to, from, part);
		from += part;
		length -= part;
	}
}

/* It is often there from the last frame, and leaving it alone spares the guest's cache line. */
static void
write_header(struct burst *burst, struct cursor *cursor,
	     const struct virtio_net_hdr_mrg_rxbuf *header)
{
	if (burst->header_size != sizeof(*header) || cursor->piece->length < sizeof(*header)) {
		write_bytes(burst, cursor, header, burst->header_size, false);
		return;
	}
	if (memcmp(cursor->piece->data, header, sizeof(*header)) != 0)
		memcpy(cursor->piece->data, header, sizeof(*header));
	cursor->offset = sizeof(*header);
}

/* Write the frame from offset `skip` to its end. */
static void
write_chain(struct burst *burst, struct cursor *cursor, const struct rte_mbuf *m, uint32_t skip)
{
	const bool later = m->pkt_len > SHORT_FRAME;

	for (uint32_t left = m->pkt_len - skip; m != NULL && left > 0; m = m->next) {
		uint32_t skipped = RTE_MIN(skip, (uint32_t)m->data_len);
		uint32_t length = RTE_MIN(m->data_len - skipped, left);

		write_bytes(burst, cursor, rte_pktmbuf_mtod_offset(m, const char *, skipped),
			    length, later);
		skip -= skipped;
		left -= length;
	}
}

static void
write_frame(struct burst *burst, const struct rte_mbuf *m, uint32_t first, uint32_t buffers)
{
	struct vring_batch *batch = &burst->batch;
	struct cursor cursor = {&batch->pieces[batch->buffers[first].first_piece], 0};
	struct virtio_net_hdr_mrg_rxbuf header = {
		.num_buffers = vring_order16(burst->ring, buffers, false),
	};
	struct offload_head head;

	head.length = 0;
	head.replaces = 0;
	if (offload_wanted(m)) {
		offload_to_guest(m, burst->ring->features, &head);
		header.hdr = head.header;
		burst_order_header(burst, &header.hdr);
	}
	write_header(burst, &cursor, &header);
	write_bytes(burst, &cursor, head.bytes, head.length, false);
	write_chain(burst, &cursor, m, head.replaces);
}

static enum pack_result
check_frame(struct burst *burst, const struct rte_mbuf *m, uint32_t length)
{
	enum offload_verdict verdict =
		offload_wanted(m) ? offload_classify(m, burst->ring->features) : OFFLOAD_READY;

	if (m->pkt_len < RTE_ETHER_HDR_LEN)
		return drop(burst, SLUICE_DROP_RUNT);
	if (verdict == OFFLOAD_INVALID)
		return drop(burst, SLUICE_DROP_BAD_OFFLOAD);
	if (verdict == OFFLOAD_SEGMENT)
		return PACK_MUST_SEGMENT;
	if (length >
	    (sluice_offload_is_large(m) ? SLUICE_MAX_FRAME : burst->queue->guest_max_frame))
		return drop(burst, SLUICE_DROP_OVERSIZE);
	return PACK_DELIVERED;
}

enum pack_result
pack_frame(struct burst *burst, const struct rte_mbuf *m, uint32_t *used)
{
	const uint32_t length =
		m->pkt_len + ((m->ol_flags & RTE_MBUF_F_TX_VLAN) != 0 ? RTE_VLAN_HLEN : 0);
	uint32_t left = burst->header_size + length;
	uint32_t end;
	enum pack_result result = check_frame(burst, m, length);

	if (result == PACK_DELIVERED)
		result = gather(burst, left, used, &end);
	if (result != PACK_DELIVERED)
		return result;
	write_frame(burst, m, *used, end - *used);
	for (; *used < end; (*used)++) {
		struct vring_buffer *buffer = &burst->batch.buffers[*used];

		buffer->length = RTE_MIN(buffer->length, left);
		left -= buffer->length;
	}
	return PACK_DELIVERED;
}

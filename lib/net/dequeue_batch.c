/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The dequeue routines: one batch of frames from a ring into mbufs. */

#include "unpack.h"

#define RING_IS_WRITABLE false

/*
 * A pool that is nearly empty gives what it can, and the other frames stay in the ring.
 * The pool's code is large, so the routines share these two.
 */
static __rte_noinline uint32_t
allocate(struct burst *burst, struct rte_mbuf **mbufs, uint32_t wanted)
{
	uint32_t count = wanted;

	while (count > 0 && unlikely(rte_mempool_get_bulk(burst->pool, (void **)mbufs, count) != 0))
		count /= 2;
	if (unlikely(count < wanted))
		queue_count_trouble(burst->queue, SLUICE_ALLOC_FAILED, 1);
	return count;
}

static __rte_noinline void
give_back(struct burst *burst, struct rte_mbuf **mbufs, uint32_t count)
{
	if (count > 0)
		rte_mempool_put_bulk(burst->pool, (void **)mbufs, count);
}

/* A free mbuf already has one reference, one segment and no next. */
static __rte_always_inline void
reset_mbuf(struct rte_mbuf *m, uint16_t headroom, uint16_t port, uint32_t length)
{
	m->data_off = headroom;
	m->port = port;
	m->ol_flags &= RTE_MBUF_F_EXTERNAL;
	m->packet_type = 0;
	m->pkt_len = length;
	m->data_len = length;
	m->vlan_tci = 0;
	m->vlan_tci_outer = 0;
	m->tx_offload = 0;
}

static __rte_always_inline const struct vring_piece *
first_piece(const struct vring_batch *batch, uint32_t buffer)
{
	return &batch->pieces[batch->buffers[buffer].first_piece];
}

/* With no offloads the header is never read, and it often has a cache line to itself. */
static __rte_always_inline void
prefetch_pieces(const struct vring_batch *batch, uint32_t skip)
{
	for (uint32_t i = 0; i < batch->piece_count; i++)
		prefetch_ends(batch->pieces[i].data + skip, batch->pieces[i].length - skip, false);
}

/* The short cut. The buffer is one piece, and its frame of `length` bytes fits the mbuf. */
static __rte_always_inline enum unpack_result
unpack_whole(struct burst *burst, const char *data, uint32_t length, struct rte_mbuf *m, char *to,
	     bool reads_headers, enum vector_width width)
{
	struct virtio_net_hdr header;

	copy_bytes(to, data + burst->header_size, length, width);
	if (!reads_headers)
		return UNPACK_DELIVER;
	memcpy(&header, data, sizeof(header));
	/* The compiler must not go back to guest memory for what was copied. */
	rte_compiler_barrier();
	return unpack_header_is_blank(&header) ? UNPACK_DELIVER : unpack_finish(burst, m, &header);
}

static __rte_always_inline uint16_t
move_batch(struct burst *burst, struct rte_mbuf **packets, uint16_t count, struct variant variant)
{
	struct vring_batch *batch = &burst->batch;
	const uint32_t header_size = burst->header_size;
	const bool reads_headers = unpack_reads_headers(burst->ring);
	const uint16_t port = burst->queue->config.mbuf_port;
	const uint32_t buffer_size = rte_pktmbuf_data_room_size(burst->pool);
	const uint32_t headroom = RTE_MIN(buffer_size, (uint32_t)RTE_PKTMBUF_HEADROOM);
	const uint32_t longest = RTE_MIN(buffer_size - headroom, burst->queue->config.max_frame);

	vring_fetch(burst->ring, batch, count, variant.ring);
	prefetch_pieces(batch, reads_headers ? 0 : header_size);
	if (variant.ring.fast && batch->count == count)
		vring_prefetch(burst->ring, batch, count, variant.ring);

	const uint32_t ready = allocate(burst, packets, batch->count);
	uint32_t taken = 0;
	uint16_t kept = 0;

	burst->go_on = ready == count || (ready > 0 && batch->shortage == VRING_BATCH_FULL);

	while (taken < ready) {
		const struct vring_buffer *buffer = &batch->buffers[taken];
		const uint32_t length = buffer->length - header_size;
		struct rte_mbuf *m = packets[taken++];
		enum unpack_result result;

		if (length > 2 * RTE_CACHE_LINE_SIZE && taken < ready && buffer[1].pieces > 0)
			prefetch_middle(first_piece(batch, taken)->data,
					first_piece(batch, taken)->length, false);
		if (variant.ring.fast && likely(buffer->pieces == 1 &&
						length >= RTE_ETHER_HDR_LEN && length <= longest)) {
			reset_mbuf(m, headroom, port, length);
			result = unpack_whole(burst, batch->pieces[buffer->first_piece].data,
					      length, m, (char *)m->buf_addr + headroom,
					      reads_headers, variant.width);
		} else {
			reset_mbuf(m, headroom, port, 0);
			result = unpack_buffer(burst, buffer, m);
		}
		if (likely(result == UNPACK_DELIVER)) {
			packets[kept++] = m;
		} else if (result == UNPACK_HELD) {
			/* Later frames wait in the ring, to keep their order and spare the pool. */
			give_back(burst, packets + taken, ready - taken);
			burst->go_on = true;
			break;
		}
	}
	burst_complete(burst, taken, variant);
	return kept;
}

static uint16_t
general(struct burst *burst, struct rte_mbuf **packets, uint16_t count)
{
	return move_batch(burst, packets, count, (struct variant){vring_general_kind(burst->ring)});
}

FOR_EACH_WIDTH(DEFINE_FAST_ROUTINES)

burst_routine *
dequeue_routine(bool fast, bool packed, enum vector_width width)
{
	static burst_routine *const routines[][2] = {FOR_EACH_WIDTH(LIST_FAST_ROUTINES)};

	return fast ? routines[width][packed] : general;
}

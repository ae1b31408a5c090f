/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "lend.h"
#include "lender.h"

/* Too many pieces in a frame or a segment can hang a NIC, so they are as long as a copy's. */
#define SHORTEST_INNER_PIECE RTE_MBUF_DEFAULT_DATAROOM
#define MOST_PIECES (2 + SLUICE_MAX_FRAME / SHORTEST_INNER_PIECE)
#define LONGEST_TCP_HEADER 60

void
lend_returned(void *address __rte_unused, void *loan)
{
	vring_loan_return(loan);
}

/* Offloads parse headers and store checksums, and must do neither in guest memory. */
static uint32_t
head_length(const struct burst *burst, struct virtio_net_hdr header)
{
	if ((header.flags & VIRTIO_NET_HDR_F_NEEDS_CSUM) == 0)
		return header.gso_type == VIRTIO_NET_HDR_GSO_NONE ? SLUICE_ZERO_COPY_HEAD :
								    UINT32_MAX;
	burst_order_header(burst, &header);

	const uint32_t l4 = RTE_MAX(header.csum_offset + 2u, (uint32_t)LONGEST_TCP_HEADER);

	return RTE_MAX(header.csum_start + l4, (uint32_t)SLUICE_ZERO_COPY_HEAD);
}

/* Half of the ring stays the guest's, however long the consumer keeps what it has. */
static uint32_t
descriptors_to_lend(const struct burst *burst, const struct book *book)
{
	if (book->pin == NULL ||
	    (rte_pktmbuf_priv_flags(burst->pool) & RTE_PKTMBUF_POOL_F_PINNED_EXT_BUF) != 0)
		return 0;
	return burst->ring->size / 2u - book->backlog.lent_descriptors;
}

static bool
is_splintered(const struct vring_piece *pieces, uint32_t count)
{
	for (uint32_t i = 1; i + 1 < count; i++)
		if (pieces[i].length < SHORTEST_INNER_PIECE)
			return true;
	return false;
}

/* Chain one free mbuf to `head` for each piece from `cursor` on, and record the loan. */
static __rte_always_inline void
lend_pieces(struct burst *burst, uint32_t index, struct cursor cursor, struct rte_mbuf *head,
	    struct rte_mbuf **mbufs, uint32_t count, struct loan *loan)
{
	struct rte_mbuf *last = head;

	loan->shared.free_cb = lend_returned;
	loan->shared.fcb_opaque = &loan->state;
	rte_mbuf_ext_refcnt_set(&loan->shared, count);
	for (uint32_t i = 0; i < count; i++) {
		uint32_t length = UINT16_MAX;
		char *data = cursor_take(&cursor, &length);

		last = last->next = mbufs[i];
		last->ol_flags = 0;
		rte_pktmbuf_attach_extbuf(last, data, (uintptr_t)data, length, &loan->shared);
		last->data_len = length;
	}
	head->nb_segs += count;
	book_lend(book_of(burst->ring), loan);
	vring_lend(burst->ring, &burst->batch, index, &loan->state);
	/* The next burst must look for its return, even if the ring is empty. */
	burst->queue->detour = true;
}

uint32_t
lend_frame(struct burst *burst, const struct vring_buffer *buffer, struct cursor cursor,
	   struct virtio_net_hdr header, struct rte_mbuf *m)
{
	struct book *book = book_of(burst->ring);
	const uint32_t length = buffer->length - burst->header_size;
	const uint32_t head = head_length(burst, header);
	struct rte_mbuf *mbufs[MOST_PIECES];

	RTE_BUILD_BUG_ON(SLUICE_MAX_FRAME - SLUICE_ZERO_COPY_HEAD > UINT16_MAX);
	if (length < SLUICE_ZERO_COPY_THRESHOLD || head > length / 2 ||
	    head > rte_pktmbuf_tailroom(m) ||
	    buffer->descriptors > descriptors_to_lend(burst, book))
		return 0;
	burst_read(burst, &cursor, rte_pktmbuf_mtod(m, char *), head);

	const struct vring_piece *end = &burst->batch.pieces[buffer->first_piece + buffer->pieces];
	const uint32_t count = end - cursor.piece - (cursor.offset == cursor.piece->length);
	struct loan *loan = is_splintered(end - count, count) ? NULL : book_vacancy(book);

	if (loan == NULL || rte_mempool_get_bulk(burst->pool, (void **)mbufs, count) != 0)
		return 0;
	m->data_len = head;
	m->pkt_len = length;
	lend_pieces(burst, buffer - burst->batch.buffers, cursor, m, mbufs, count, loan);
	return length - head;
}

/* Whether a buffer is one piece, with a frame to lend that asks for nothing. */
static bool
is_simple(const struct burst *burst, const struct vring_buffer *buffer)
{
	const uint32_t length = buffer->length - burst->header_size;

	if (buffer->pieces != 1 || buffer->descriptors != 1 ||
	    length < SLUICE_ZERO_COPY_THRESHOLD || length > burst->queue->config.max_frame)
		return false;

	const char *data = burst->batch.pieces[buffer->first_piece].data;

	/* Fetching has asked for the first line of the head. */
	prefetch_line(data + burst->header_size + SLUICE_ZERO_COPY_HEAD - 1, false);
	return !burst->ring->headers_are_read ||
	       (vring_load(data[offsetof(struct virtio_net_hdr, flags)]) |
		vring_load(data[offsetof(struct virtio_net_hdr, gso_type)])) == 0;
}

static uint32_t
measure_run(const struct burst *burst, uint32_t index, uint32_t most)
{
	uint32_t count = 0;

	while (count < most && is_simple(burst, &burst->batch.buffers[index + count]))
		count++;
	return count;
}

uint32_t
lend_run(struct burst *burst, struct rte_mbuf **heads, uint32_t index, uint32_t end)
{
	struct book *book = book_of(burst->ring);
	const struct mbuf_shape shape = mbuf_shape(burst);
	struct rte_mbuf *mbufs[BURST_BATCH];
	const uint32_t count =
		measure_run(burst, index, RTE_MIN(end - index, descriptors_to_lend(burst, book)));
	uint64_t bytes = 0;
	uint32_t done = 0;

	if (count == 0 || shape.longest < SLUICE_ZERO_COPY_HEAD ||
	    rte_mempool_get_bulk(burst->pool, (void **)mbufs, count) != 0)
		return index;
	for (struct loan *loan; done < count && (loan = book_vacancy(book)) != NULL;
	     done++, index++) {
		const struct vring_piece *piece =
			&burst->batch.pieces[burst->batch.buffers[index].first_piece];
		struct rte_mbuf *m = heads[index];

		reset_mbuf(m, shape, piece->length - burst->header_size);
		m->data_len = SLUICE_ZERO_COPY_HEAD;
		memcpy(rte_pktmbuf_mtod(m, char *), piece->data + burst->header_size,
		       SLUICE_ZERO_COPY_HEAD);
		lend_pieces(burst, index,
			    (struct cursor){piece, burst->header_size + SLUICE_ZERO_COPY_HEAD}, m,
			    &mbufs[done], 1, loan);
		bytes += m->pkt_len - SLUICE_ZERO_COPY_HEAD;
	}
	if (done < count)
		rte_mempool_put_bulk(burst->pool, (void **)&mbufs[done], count - done);
	queue_count(burst->queue, SLUICE_ZERO_COPY_BYTES, bytes);
	return index;
}

void
lend_settle(struct sluice_queue *queue, enum vring_urgency urgency)
{
	for (uint16_t i = 0; i < queue->binding_count; i++) {
		struct virtq *ring = &queue->bindings[i].ring->virtq;

		/* A batch that is about to be taken will settle the ring for one fence, not two. */
		if (!ring->behind ||
		    (urgency < VRING_AT_ONCE && ring->backlog->slots <= ring->size / 4u &&
		     !vring_is_empty(ring)))
			continue;
		if (vring_backlog_settle(ring, urgency))
			queue_count(queue, SLUICE_NOTIFICATIONS, 1);
	}
}

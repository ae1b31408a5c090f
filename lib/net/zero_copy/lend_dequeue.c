/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "lend_dequeue.h"
#include "datapath/dequeue_batch.h"
#include "datapath/extbuf.h"

/* Too many pieces in a frame or a segment can hang a NIC, so they are as long as a copy's. */
#define SHORTEST_INNER_PIECE RTE_MBUF_DEFAULT_DATAROOM
#define MOST_PIECES (2 + SLUICE_MAX_FRAME / SHORTEST_INNER_PIECE)
#define LONGEST_TCP_HEADER 60

/* A batch that has frames long enough to lend. */
struct lending {
	struct burst *burst;
	struct dequeue_lender *lender;
	struct mbuf_shape shape;
	enum treatment treatment;
	enum copy_reason reason; /* Of the last long frame that was copied. */
	uint32_t lent_bytes[BURST_BATCH];
	/* Free mbufs for payloads, which are taken from the pool in bulk. */
	uint32_t spare_count;
	struct rte_mbuf *spares[BURST_BATCH + MOST_PIECES];
};

/* A frame that is being split into a head, which is copied, and a payload. */
struct split_frame {
	uint32_t index;
	uint32_t length, head_length;
	struct cursor cursor;
};

static void
payload_freed(void *address __rte_unused, void *loan)
{
	loan_return(loan);
}

static bool
is_long_enough(const struct burst *burst, uint32_t index)
{
	return burst->batch.buffers[index].length >=
	       burst->header_size + SLUICE_ZERO_COPY_THRESHOLD;
}

/* Offloads parse headers and store checksums, and must do neither in guest memory. */
static __rte_always_inline uint32_t
head_length(const struct burst *burst, struct virtio_net_hdr header)
{
	if ((header.flags & VIRTIO_NET_HDR_F_NEEDS_CSUM) == 0)
		return header.gso_type == VIRTIO_NET_HDR_GSO_NONE ? SLUICE_ZERO_COPY_HEAD :
								    UINT32_MAX;
	burst_order_header(burst, &header);

	const uint32_t l4 = RTE_MAX(header.csum_offset + 2u, (uint32_t)LONGEST_TCP_HEADER);

	return RTE_MAX(header.csum_start + l4, (uint32_t)SLUICE_ZERO_COPY_HEAD);
}

static bool
has_short_inner_piece(const struct vring_piece *pieces, uint32_t count)
{
	for (uint32_t i = 1; i + 1 < count; i++)
		if (pieces[i].length < SHORTEST_INNER_PIECE)
			return true;
	return false;
}

/* Have `count` spare mbufs, and if the pool has to be asked, one for each later frame too. */
static __rte_always_inline bool
have_spares(struct lending *lending, uint32_t count, uint32_t later_frames)
{
	if (likely(lending->spare_count >= count))
		return true;

	const uint32_t wanted = count - lending->spare_count + later_frames;

	if (rte_mempool_get_bulk(lending->burst->pool,
				 (void **)&lending->spares[lending->spare_count], wanted) != 0)
		return false;
	lending->spare_count += wanted;
	return true;
}

static void
return_spares(struct lending *lending)
{
	if (lending->spare_count > 0)
		rte_mempool_put_bulk(lending->burst->pool, (void **)lending->spares,
				     lending->spare_count);
	lending->spare_count = 0;
}

/* Make a loan of buffer `index`, for a payload of `count` pieces. The list must have room. */
static __rte_always_inline struct loan *
start_loan(struct dequeue_lender *lender, uint32_t index, uint32_t count)
{
	struct loan *loan = loan_list_add(&lender->loans, lender->inflight.next + index);

	loan->shared.free_cb = payload_freed;
	loan->shared.fcb_opaque = loan;
	rte_mbuf_ext_refcnt_set(&loan->shared, count);
	return loan;
}

/* Point the free mbuf `m` at one piece of a loan's payload, and return it. */
static __rte_always_inline struct rte_mbuf *
lend_piece(struct rte_mbuf *m, struct loan *loan, char *data, uint32_t length)
{
	m->ol_flags = 0;
	rte_pktmbuf_attach_extbuf(m, data, (uintptr_t)data, length, &loan->shared);
	m->data_len = length;
	return m;
}

static enum copy_reason
lend_payload(struct lending *lending, struct split_frame *frame, struct rte_mbuf *head)
{
	const struct vring_batch *batch = &lending->burst->batch;
	const struct vring_buffer *buffer = &batch->buffers[frame->index];
	const struct vring_piece *end = &batch->pieces[buffer->first_piece + buffer->pieces];
	const struct cursor *at = &frame->cursor;
	const uint32_t count = end - at->piece - (at->offset == at->piece->length);
	struct rte_mbuf *last = head;

	/* So no piece is too long for an mbuf. */
	RTE_BUILD_BUG_ON(SLUICE_MAX_FRAME - SLUICE_ZERO_COPY_HEAD > UINT16_MAX);
	if (has_short_inner_piece(end - count, count))
		return COPY_REASON_SHORT_PIECES;
	if (loan_list_room(&lending->lender->loans) == 0 ||
	    !have_spares(lending, count, batch->count - frame->index - 1))
		return COPY_REASON_SHORTAGE;

	struct loan *loan = start_loan(lending->lender, frame->index, count);

	for (uint32_t i = 0; i < count; i++) {
		uint32_t length = UINT16_MAX;
		char *data = cursor_take(&frame->cursor, &length);

		last->next =
			lend_piece(lending->spares[--lending->spare_count], loan, data, length);
		last = last->next;
	}
	head->nb_segs += count;
	lending->lent_bytes[frame->index] = frame->length - frame->head_length;
	return COPY_REASON_NONE;
}

static __rte_noinline enum copy_reason
probe_with_payload(struct lending *lending, struct split_frame *frame, struct rte_mbuf *head)
{
	const uint32_t length = frame->length - frame->head_length;
	struct rte_mbuf *payload = rte_pktmbuf_alloc(lending->burst->pool);

	if (payload == NULL || !extbuf_attach(payload, length)) {
		rte_pktmbuf_free(payload);
		return COPY_REASON_SHORTAGE;
	}
	payload->data_len = length;
	cursor_copy(lending->burst, &frame->cursor, rte_pktmbuf_mtod(payload, char *), length,
		    CURSOR_READ_LATER);
	head->next = payload;
	head->nb_segs++;
	consumer_send_probe(&lending->lender->consumer, payload);
	return COPY_REASON_NONE;
}

/* Make the free mbuf `m` the head of a chain, or say why the frame is to be copied whole. */
static enum copy_reason
split_frame(struct lending *lending, uint32_t index, struct rte_mbuf *m)
{
	struct burst *burst = lending->burst;
	struct split_frame frame = {
		.index = index,
		.length = burst->batch.buffers[index].length - burst->header_size,
		.cursor = dequeue_read_header(burst, index),
	};

	frame.head_length = head_length(burst, burst->headers[index].header);
	if (frame.head_length > frame.length / 2)
		return COPY_REASON_LONG_HEADERS;
	if (frame.head_length > lending->shape.room)
		return COPY_REASON_SMALL_MBUFS;

	struct cursor head = frame.cursor;

	reset_mbuf(m, lending->shape, frame.length);
	cursor_copy(burst, &frame.cursor, NULL, frame.head_length, CURSOR_SKIP);

	const enum copy_reason reason = likely(lending->treatment == TREATMENT_LEND) ?
						lend_payload(lending, &frame, m) :
						probe_with_payload(lending, &frame, m);

	if (reason != COPY_REASON_NONE)
		return reason;
	m->data_len = frame.head_length;
	cursor_copy(burst, &head, rte_pktmbuf_mtod(m, char *), frame.head_length,
		    CURSOR_READ_LATER);
	burst->to_finish |= RTE_BIT64(index);
	return COPY_REASON_NONE;
}

/* Lend a frame, make it a probe or copy it. Return false if the batch should end with it. */
static __rte_noinline bool
take_long_frame(struct lending *lending, uint32_t index, struct rte_mbuf *m)
{
	struct burst *burst = lending->burst;

	if (unlikely(burst->batch.buffers[index].length > burst->header_size + SLUICE_MAX_FRAME))
		return dequeue_copy_frame(burst, index, m);

	const enum copy_reason reason = split_frame(lending, index, m);

	if (unlikely(reason != COPY_REASON_NONE)) {
		lending->reason = reason;
		copy_log_note(lending->lender->log, reason);
		/* The copy may need the pool's last mbufs. */
		return_spares(lending);
		return dequeue_copy_frame(burst, index, m);
	}
	return lending->treatment == TREATMENT_LEND &&
	       !dequeue_will_segment(burst, &burst->headers[index].header);
}

/* Whether a buffer is long enough to lend, and its payload would be the rest of its last piece. */
static __rte_always_inline bool
has_simple_shape(const struct vring_buffer *buffer, const struct vring_piece *first)
{
	const uint32_t length = buffer->length - MODERN_HEADER;

	return length >= SLUICE_ZERO_COPY_THRESHOLD && length <= SLUICE_MAX_FRAME &&
	       (buffer->pieces == 1 ||
		(buffer->pieces == 2 && first->length - MODERN_HEADER <= SLUICE_ZERO_COPY_HEAD));
}

/* Whether head_length() is bound to give the least that it can. */
static __rte_always_inline bool
has_short_head(const struct virtio_net_hdr *header)
{
	return header->csum_start <= SLUICE_ZERO_COPY_HEAD - LONGEST_TCP_HEADER &&
	       header->csum_offset <= LONGEST_TCP_HEADER - sizeof(uint16_t);
}

/* As burst_prefetch_ahead(), but a head can go on into a second piece. */
static __rte_always_inline void
prefetch_head(const struct vring_batch *batch, const struct vring_buffer *buffer,
	      const struct vring_buffer *end)
{
	const struct vring_buffer *ahead = burst_buffer_ahead(buffer, end);

	if (ahead == NULL)
		return;

	const struct vring_piece *first = &batch->pieces[ahead->first_piece];

	burst_prefetch_piece(first, false);
	burst_prefetch_piece(first + ahead->pieces - 1, false);
}

/* Make `m` the head of a frame of a simple shape, and return the piece that holds its payload. */
static __rte_always_inline const struct vring_piece *
copy_head(struct rte_mbuf *m, struct mbuf_shape shape, const struct vring_buffer *buffer,
	  const struct vring_piece *first)
{
	const uint32_t head = SLUICE_ZERO_COPY_HEAD;
	const uint32_t in_first = RTE_MIN(first->length - MODERN_HEADER, head);
	const struct vring_piece *last = first + buffer->pieces - 1;
	char *to = (char *)m->buf_addr + shape.headroom;

	reset_mbuf(m, shape, buffer->length - MODERN_HEADER);
	m->data_len = head;
	m->nb_segs = 2;
	copy_bytes(to, first->data + MODERN_HEADER, in_first, VECTOR_128);
	copy_bytes(to + in_first, last->data, head - in_first, VECTOR_128);
	return last;
}

/*
 * The short cut, for a run of frames of a simple shape with short heads. There must be a loan and a
 * spare mbuf for each. Return where it stopped.
 */
static __rte_noinline uint32_t
lend_simple_frames(struct lending *lending, struct rte_mbuf **mbufs, uint32_t start, uint32_t end)
{
	struct burst *burst = lending->burst;
	struct dequeue_lender *lender = lending->lender;
	struct rte_mbuf **spare = &lending->spares[lending->spare_count];
	const bool reads_headers = burst->ring->headers_are_read;
	size_t index = start;

	for (; index < end; index++) {
		const struct vring_buffer *buffer = &burst->batch.buffers[index];
		const struct vring_piece *first = &burst->batch.pieces[buffer->first_piece];
		struct virtio_net_hdr *header = &burst->headers[index].header;
		const uint32_t lent = buffer->length - MODERN_HEADER - SLUICE_ZERO_COPY_HEAD;

		prefetch_head(&burst->batch, buffer, &burst->batch.buffers[end]);
		if (!has_simple_shape(buffer, first) ||
		    !dequeue_read_unsegmented_header(header, first, reads_headers) ||
		    !has_short_head(header))
			break;

		struct rte_mbuf *m = mbufs[index];
		const struct vring_piece *last = copy_head(m, lending->shape, buffer, first);

		m->next = lend_piece(*--spare, start_loan(lender, index, 1),
				     last->data + last->length - lent, lent);
		lending->lent_bytes[index] = lent;
	}
	lending->spare_count = spare - lending->spares;
	if (index > start)
		burst->to_finish |= RTE_LEN2MASK(index - start, uint64_t) << start;
	return index;
}

/* Whether the short cut can be tried on the frames from `index` to `end`. */
static __rte_always_inline bool
is_ready_for_run(struct lending *lending, uint32_t index, uint32_t end)
{
	return is_long_enough(lending->burst, index) &&
	       loan_list_room(&lending->lender->loans) >= end - index &&
	       have_spares(lending, end - index, 0);
}

/* Do as dequeue_copy() does, but for the long frames. */
static void
take_frames(struct lending *lending, struct rte_mbuf **packets, uint32_t *end)
{
	struct burst *burst = lending->burst;
	const bool short_cut = burst->fast && burst->header_size == MODERN_HEADER &&
			       lending->treatment == TREATMENT_LEND &&
			       lending->shape.room >= SLUICE_ZERO_COPY_HEAD;

	for (uint32_t index = 0; index < *end;) {
		if (short_cut && is_ready_for_run(lending, index, *end))
			index = lend_simple_frames(lending, packets, index, *end);

		uint32_t run_end = index;

		for (; run_end < *end && !is_long_enough(burst, run_end); run_end++)
			lending->lent_bytes[run_end] = 0;
		if (run_end > index && !dequeue_copy(burst, packets, index, &run_end))
			*end = run_end;
		if (run_end == *end)
			break;
		index = run_end + 1;
		lending->lent_bytes[run_end] = 0;
		if (!take_long_frame(lending, run_end, packets[run_end]))
			*end = index;
	}
	return_spares(lending);
}

/* A frame that has left the batch to be segmented is its last, and has not been dropped. */
static void
count_lent_bytes(const struct lending *lending, struct rte_mbuf **packets, uint32_t consumed)
{
	struct sluice_queue *queue = lending->burst->queue;
	uint64_t bytes = 0;

	for (uint32_t i = 0; i < consumed; i++)
		if (packets[i] != NULL || (i + 1 == consumed && queue->large_frame != NULL))
			bytes += lending->lent_bytes[i];
	queue_count(queue, SLUICE_ZERO_COPY_BYTES, bytes);
}

static void
show_reason(struct dequeue_lender *lender, enum copy_reason reason)
{
	copy_reason_set(&lender->reason, lender->log, reason);
}

/* Return how many buffers have been consumed. */
static __rte_noinline uint32_t
lend_batch(struct burst *burst, struct dequeue_lender *lender, enum treatment treatment,
	   struct rte_mbuf **packets, uint32_t prepared)
{
	struct lending lending;
	uint32_t taken = prepared;

	lending.burst = burst;
	lending.lender = lender;
	lending.shape = mbuf_shape(burst);
	lending.treatment = treatment;
	lending.reason = COPY_REASON_NONE;
	lending.spare_count = 0;
	take_frames(&lending, packets, &taken);

	const uint32_t consumed = dequeue_finish(burst, packets, taken, prepared);

	count_lent_bytes(&lending, packets, consumed);
	if (lending.reason != COPY_REASON_NONE || treatment == TREATMENT_LEND)
		show_reason(lender, lending.reason);
	else if (lender->consumer.complaint == COPY_REASON_NONE)
		show_reason(lender, COPY_REASON_PROBING);
	/* A probe that was dropped here says nothing of the application. */
	if (consumer_probe_is_back(&lender->consumer))
		consumer_forget_probe(&lender->consumer);
	if (lender->consumer.probe != NULL)
		burst->go_on = false;
	return consumed;
}

static enum treatment
choose_treatment(struct burst *burst, struct dequeue_lender *lender, uint32_t prepared)
{
	uint32_t index = 0;

	while (index < prepared && !is_long_enough(burst, index))
		index++;
	if (index == prepared || !lender->may_lend)
		return TREATMENT_COPY;
	if ((rte_pktmbuf_priv_flags(burst->pool) & RTE_PKTMBUF_POOL_F_PINNED_EXT_BUF) != 0) {
		show_reason(lender, COPY_REASON_PINNED_POOL);
		return TREATMENT_COPY;
	}
	return consumer_treatment(&lender->consumer);
}

static bool
has_loans(const struct dequeue_lender *lender)
{
	return lender->loans.oldest != lender->loans.next;
}

bool
lend_dequeue_complete(struct dequeue_lender *lender, struct virtq *ring)
{
	struct loan_list *loans = &lender->loans;
	const uint32_t inflight = vring_inflight_count(ring);

	loan_list_collect(loans, loans->next);
	for (uint32_t i = loans->oldest; i != loans->next; i++) {
		const struct loan *loan = loan_at(loans, i);
		const uint32_t ahead = loan->sequence - lender->inflight.oldest;

		/* A loan from before the ring last stopped is not in flight, and holds nothing up.
		 */
		if (ahead < inflight && loan_is_out(loan))
			return vring_complete_inflight(ring, ahead);
	}
	return vring_complete_inflight(ring, inflight);
}

static void
review_consumer(struct dequeue_lender *lender, bool frames_wait)
{
	struct consumer *consumer = &lender->consumer;

	loan_list_collect(&lender->loans, lender->loans.next);
	if (!has_loans(lender) && consumer_is_settled(consumer))
		return;
	consumer_review(consumer, has_loans(lender), lender->loans.oldest, frames_wait);
	if (consumer->late)
		show_reason(lender, consumer->complaint);
}

/* Take a batch, and put its buffers in flight unless they can complete at once. */
static uint16_t
take_batch(struct burst *burst, struct dequeue_lender *lender, struct rte_mbuf **packets,
	   uint32_t count)
{
	const uint32_t prepared = dequeue_prepare(burst, packets, count);
	const enum treatment treatment = choose_treatment(burst, lender, prepared);
	uint32_t consumed = prepared;

	if (treatment == TREATMENT_COPY) {
		dequeue_copy(burst, packets, 0, &consumed);
		consumed = dequeue_finish(burst, packets, consumed, prepared);
	} else {
		consumed = lend_batch(burst, lender, treatment, packets, prepared);
	}
	if (treatment != TREATMENT_LEND && vring_inflight_count(burst->ring) == 0) {
		burst_complete(burst, consumed);
	} else {
		burst->completed = consumed;
		vring_put_inflight(burst->ring, &burst->batch, consumed);
	}
	return dequeue_end_batch(burst, packets, consumed);
}

uint16_t
lend_dequeue(struct burst *burst, struct rte_mbuf **packets, uint16_t count)
{
	struct dequeue_lender *lender = burst->binding->context;
	struct virtq *ring = burst->ring;
	const uint32_t room = VRING_MAX_INFLIGHT - vring_inflight_count(ring);
	const bool frames_wait = !vring_is_empty(ring);
	uint16_t taken = 0;

	if (burst->completed == 0)
		review_consumer(lender, frames_wait);
	burst->completed = 0;
	burst->go_on = false;
	if (frames_wait && room > 0)
		taken = take_batch(burst, lender, packets, RTE_MIN(room, (uint32_t)count));
	/* One fence then serves this batch and what has come back from earlier ones. */
	if (vring_inflight_count(ring) > 0 && lend_dequeue_complete(lender, ring))
		queue_count(burst->queue, SLUICE_NOTIFICATIONS, 1);
	burst->binding->unfinished = vring_inflight_count(ring) > 0 ||
				     (lender->consumer.probe != NULL && !lender->consumer.late);
	return taken;
}

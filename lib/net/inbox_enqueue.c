/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Enqueueing frames that a NIC has already put in the guest's buffers, and lending it more. */

#include "inbox.h"
#include "offload.h"
#include "pack.h"

/* The NIC may have written anywhere in it, and more than once if frames were dropped. */
static void
log_loan(struct virtq *ring, const struct loan *loan)
{
	if (ring->log.bitmap != NULL)
		vring_log(ring, loan->receive.frame.guest_address, loan->receive.room);
}

void
inbox_take_back(struct virtq *ring, bool log_is_valid)
{
	const struct vring_backlog *backlog = ring->backlog;

	for (uint32_t i = 0; i < backlog->count; i++)
		if (backlog->loans[i] != NULL && vring_loan_is_out(backlog->loans[i]))
			return;
	if (log_is_valid && ring->log.bitmap != NULL) {
		for (uint32_t i = 0; i < backlog->count; i++)
			if (backlog->loans[i] != NULL)
				log_loan(ring, loan_of(backlog->loans[i]));
		vring_flush_log(ring);
	}
	vring_backlog_rewind(ring);
}

/* Delivery */

/* The loan of this ring in which the frame lies exactly as the guest should get it, or NULL. */
static struct loan *
loan_with_frame(const struct burst *burst, struct rte_mbuf *m)
{
	struct book *book = book_of(burst->ring);

	if (book->inbox == NULL || m->pool != book->inbox->pool)
		return NULL;

	struct loan *loan = *inbox_loan(m);

	if (RTE_PTR_DIFF(loan, book->loans) >= sizeof(book->loans) || !loan->state.owed ||
	    rte_pktmbuf_mtod(m, char *) != loan->receive.frame.data)
		return NULL;
	if (m->nb_segs != 1 || rte_mbuf_refcnt_read(m) != 1 || offload_required(m) ||
	    m->pkt_len < RTE_ETHER_HDR_LEN ||
	    m->pkt_len > RTE_MIN(loan->receive.room, burst->queue->guest_max_frame))
		return NULL;
	return loan;
}

/* Write the header, and return the buffer's index in the backlog: usually `guess`. */
static uint16_t
finish_buffer(struct burst *burst, struct loan *loan, uint32_t length, uint32_t guess)
{
	struct virtq *ring = burst->ring;
	struct vring_backlog *backlog = ring->backlog;
	const struct virtio_net_hdr_mrg_rxbuf header = {.num_buffers =
								vring_order16(ring, 1, false)};
	uint32_t index = guess;

	while (backlog->loans[index] != &loan->state)
		index = (index + 1) % backlog->count;
	backlog->buffers[index].length = burst->header_size + length;
	loan->state.owed = false;
	memcpy(loan->receive.header.data, &header, burst->header_size);
	if (ring->log.bitmap != NULL)
		vring_log(ring, loan->receive.header.guest_address, burst->header_size);
	log_loan(ring, loan);
	return index;
}

/* Deliver the frames at the front that are in place, and return their number. */
static uint16_t
deliver_in_place(struct burst *burst, struct rte_mbuf **packets, uint16_t count)
{
	uint16_t picks[BURST_BATCH];
	struct tally tally = {0};
	uint16_t done = 0;

	for (struct loan *loan;
	     done < count && (loan = loan_with_frame(burst, packets[done])) != NULL; done++) {
		picks[done] = finish_buffer(burst, loan, packets[done]->pkt_len, done);
		tally_frame(&tally, burst->queue, packets[done]);
	}
	tally_end(&tally, burst->queue);
	queue_count(burst->queue, SLUICE_ZERO_COPY_BYTES, tally.bytes);
	if (vring_backlog_complete(burst->ring, picks, done))
		queue_count(burst->queue, SLUICE_NOTIFICATIONS, 1);
	return done;
}

/* Lending */

static struct place
place_in(const struct virtq *ring, const struct vring_piece *piece, uint32_t offset)
{
	return (struct place){piece->data + offset, vring_piece_address(ring, piece) + offset};
}

/* Describe a buffer in a vacant loan. Return why a NIC cannot use it, or NULL. */
static const char *
describe_buffer(const struct burst *burst, const struct vring_buffer *buffer, uint32_t room,
		struct loan *loan)
{
	const struct virtq *ring = burst->ring;
	const struct vring_piece *header = &burst->batch.pieces[buffer->first_piece];
	const bool apart = buffer->pieces > 1 && header->length == burst->header_size;
	const struct vring_piece *frame = apart ? header + 1 : header;
	const uint32_t offset = apart ? 0 : burst->header_size;

	if (frame->length < offset + room)
		return "the guest's receive buffers are too small for the NIC; in Linux, turn "
		       "mrg_rxbuf off and guest_tso4 on";
	/* DPDK's vector routine for such rings takes buffers to come back in order. */
	if (!ring->is_packed && !vring_has(ring, VIRTIO_NET_F_MRG_RXBUF) &&
	    buffer->descriptors == 1 && !apart)
		return "the guest's driver may rely on the order of its receive buffers; turn "
		       "mrg_rxbuf or packed rings on";
	loan->receive.header = place_in(ring, header, 0);
	loan->receive.frame = place_in(ring, frame, offset);
	loan->receive.room = room;
	return NULL;
}

static bool
lend_buffer(struct burst *burst, struct book *book, uint32_t index)
{
	const struct vring_buffer *buffer = &burst->batch.buffers[index];
	struct loan *loan = buffer->pieces > 0 ? book_vacancy(book) : NULL;

	if (loan == NULL)
		return false;

	const char *reason = describe_buffer(burst, buffer, book->inbox->room, loan);

	if (reason != NULL)
		lender_note_reason(burst->queue->port->lender, reason);
	if (reason != NULL || !inbox_stock(book, loan))
		return false;
	vring_lend(burst->ring, &burst->batch, index, &loan->state);
	return true;
}

/*
 * A quarter of the ring stays on offer, for the frames that do not come through the NIC. So do
 * enough buffers for the longest of them, which would otherwise never find room.
 */
static uint32_t
spare_buffers(const struct virtq *ring, uint32_t room)
{
	const uint32_t merged =
		vring_has(ring, VIRTIO_NET_F_MRG_RXBUF) ? SLUICE_MAX_FRAME / RTE_MAX(room, 1u) : 0;
	const uint32_t reserve = RTE_MAX(ring->size / 4u, merged) + 1;
	const uint32_t wanted = RTE_MIN(VRING_MAX_LOANS - ring->backlog->count, 2u * BURST_BATCH);
	const uint32_t offered = vring_pending(ring, reserve + wanted);

	return offered > reserve ? offered - reserve : 0;
}

static void
restock(struct burst *burst, struct book *book)
{
	struct vring_backlog *backlog = &book->backlog;
	struct vring_batch *batch = &burst->batch;
	uint32_t spare = spare_buffers(burst->ring, book->inbox->room), lent = 0;

	/* The mbufs of dropped frames have brought these back. */
	for (uint32_t i = 0; i < backlog->count; i++)
		if (!vring_loan_is_out(backlog->loans[i]))
			inbox_stock(book, loan_of(backlog->loans[i]));
	vring_fetch(burst->ring, batch, spare, vring_general_kind(burst->ring));
	while (lent < batch->count && batch->buffers[lent].slots <= spare &&
	       lend_buffer(burst, book, lent))
		spare -= batch->buffers[lent++].slots;
	if (lent > 0)
		vring_backlog_append(burst->ring, batch, lent);
}

uint16_t
inbox_routine(struct burst *burst, struct rte_mbuf **packets, uint16_t count)
{
	struct book *book = book_of(burst->ring);
	uint16_t taken = 0;

	burst->go_on = true;
	burst->must_segment = false;
	if (book->pin == NULL)
		inbox_take_back(burst->ring, true);
	if (!vring_is_broken(burst->ring))
		taken = deliver_in_place(burst, packets, count);
	if (taken == 0) {
		uint16_t others = 1;

		while (others < count && loan_with_frame(burst, packets[others]) == NULL)
			others++;
		taken = burst->queue->copying_routine(burst, packets, others);
	}
	/* Only the ring that gets the NIC's frames should give it buffers. */
	if (book->pin != NULL && packets[0]->pool == book->inbox->pool &&
	    !vring_is_broken(burst->ring))
		restock(burst, book);
	return taken;
}

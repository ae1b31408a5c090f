/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "lend_enqueue.h"
#include "datapath/enqueue_batch.h"
#include "datapath/enqueue_frame.h"
#include "datapath/frame_stats.h"
#include "offload.h"

static bool
awaits_frames(const struct enqueue_lender *lender)
{
	return lender->awaited != lender->loans.next;
}

/* The NIC may have written anywhere in a lent buffer, even if its frame was dropped. */
static void
log_loan(const struct enqueue_lender *lender, struct virtq *ring, const struct loan *loan)
{
	if (ring != NULL && ring->log.bitmap != NULL)
		vring_log(ring, loan->receive.guest_address, lender->room);
}

void
lend_enqueue_collect(struct enqueue_lender *lender, struct virtq *ring)
{
	const uint32_t before = lender->awaited;

	for (; awaits_frames(lender); lender->awaited++) {
		const struct loan *loan = loan_at(&lender->loans, lender->awaited);

		if (ring != NULL && loan_is_out(loan) && !loan->receive.emptied)
			break;
		log_loan(lender, ring, loan);
	}
	if (lender->awaited != before && ring != NULL && ring->log.bitmap != NULL)
		vring_flush_log(ring);
	loan_list_collect(&lender->loans, lender->awaited);
}

/* The piece of a buffer in which a NIC can put a frame, from `*offset` on, or NULL. */
static const struct vring_piece *
find_frame_piece(const struct burst *burst, uint32_t index, uint32_t room, uint32_t *offset)
{
	const struct vring_buffer *buffer = &burst->batch.buffers[index];
	const struct vring_piece *first = &burst->batch.pieces[buffer->first_piece];
	const bool header_apart = buffer->pieces > 1 && first->length == burst->header_size;
	const struct vring_piece *piece = first + header_apart;

	*offset = header_apart ? 0 : burst->header_size;
	return buffer->pieces > 0 && piece->length >= *offset + room ? piece : NULL;
}

/* Delivery */

static void
note_delivered(struct burst *burst, struct enqueue_lender *lender, struct rte_mbuf **packets,
	       uint16_t count)
{
	for (uint16_t i = 0; i < count; i++)
		if (nic_pool_loan(packets[i]) != NULL)
			nic_pool_loan(packets[i])->receive.emptied = true;
	nic_pool_delivered(lender->pool, packets, count);
	lender->delivered += burst->completed;
	lend_enqueue_collect(lender, burst->ring);
}

/* Whether frame `index` of the batch lies in its buffer, just as the guest should get it. */
static bool
is_in_place(const struct burst *burst, struct enqueue_lender *lender, uint32_t index,
	    struct rte_mbuf *m)
{
	const struct loan *loan = loan_at(&lender->loans, lender->awaited + index);
	uint32_t offset;
	const struct vring_piece *piece = find_frame_piece(burst, index, lender->room, &offset);

	/* The descriptor has been read again, and the guest may have changed it. */
	return nic_pool_loan(m) == loan && loan->sequence == lender->delivered + index &&
	       piece != NULL && piece->data + offset == rte_pktmbuf_mtod(m, char *) &&
	       m->nb_segs == 1 && m->pkt_len >= RTE_ETHER_HDR_LEN &&
	       m->pkt_len <= RTE_MIN(lender->room, burst->queue->guest_max_frame);
}

/* Complete the buffers of the frames at the front that are in place, and return their number. */
static uint16_t
deliver_in_place(struct burst *burst, struct enqueue_lender *lender, struct rte_mbuf **packets,
		 uint16_t count)
{
	struct vring_batch *batch = &burst->batch;
	struct frame_stats stats = {0};
	uint16_t done = 0;

	vring_fetch(burst->ring, batch,
		    RTE_MIN((uint32_t)count, lender->loans.next - lender->awaited));
	for (; done < batch->count && is_in_place(burst, lender, done, packets[done]); done++) {
		const struct rte_mbuf *m = packets[done];

		/* The guest can change this frame, so no offload that has to parse it will do. */
		if (offload_required(m))
			break;
		enqueue_write_header(cursor_at(batch, done).piece->data,
				     &(struct virtio_net_hdr){0},
				     vring_order16(burst->ring, 1, false), burst->header_size);
		batch->buffers[done].length = burst->header_size + m->pkt_len;
		frame_stats_add(&stats, burst->queue, m);
	}
	frame_stats_commit(&stats, burst->queue);
	queue_count(burst->queue, SLUICE_ZERO_COPY_BYTES, stats.bytes);
	burst_complete(burst, done);
	return done;
}

/* The frame may overlap the buffer that it is bound for, and the guest may be changing it. */
static uint16_t
deliver_by_private_copy(struct burst *burst, struct enqueue_lender *lender,
			const struct rte_mbuf *m)
{
	struct rte_mbuf copy = *m;
	struct rte_mbuf *packet = &copy;

	copy.buf_addr = memcpy(lender->private_copy, rte_pktmbuf_mtod(m, char *), m->data_len);
	copy.data_off = 0;
	return enqueue_batch_routine(burst->queue->width)(burst, &packet, 1);
}

/* Deliver the first frame, and perhaps more, without writing to a buffer that the NIC has. */
static uint16_t
deliver(struct burst *burst, struct enqueue_lender *lender, struct rte_mbuf **packets,
	uint16_t count)
{
	const struct loan *awaited = loan_at(&lender->loans, lender->awaited);

	if (!awaits_frames(lender))
		return enqueue_batch_routine(burst->queue->width)(burst, packets, count);
	if (awaited->sequence != lender->delivered)
		return deliver_by_private_copy(burst, lender, packets[0]);
	burst->must_segment = false;
	burst->go_on = nic_pool_loan(packets[0]) == awaited;
	burst->completed = 0;
	if (!burst->go_on)
		return 0;

	const uint16_t done = deliver_in_place(burst, lender, packets, count);

	return done > 0 ? done : deliver_by_private_copy(burst, lender, packets[0]);
}

/* Lending */

static bool
lend_buffer(struct burst *burst, struct enqueue_lender *lender, const struct vring_piece *piece,
	    uint32_t offset)
{
	struct loan *loan = loan_list_add(&lender->loans, lender->planned);

	loan->receive.frame = piece->data + offset;
	loan->receive.guest_address = vring_piece_address(burst->ring, piece) + offset;
	loan->receive.emptied = false;
	if (nic_pool_line_up(lender->pool, loan, lender->planned - lender->delivered))
		return true;
	loan_return(loan);
	return false;
}

/* Pass over `skip` buffers, which expected mbufs stand for, and lend up to `count` more. */
static enum copy_reason
plan_buffers(struct burst *burst, struct enqueue_lender *lender, uint32_t skip, uint32_t count)
{
	struct vring_batch *batch = &burst->batch;

	vring_begin_batch(batch, lender->planned_at);
	vring_fetch_more(burst->ring, batch, skip + count);
	for (uint32_t i = 0; i < batch->count; i++) {
		uint32_t offset;
		const struct vring_piece *piece = find_frame_piece(burst, i, lender->room, &offset);

		if (piece == NULL)
			return COPY_REASON_SMALL_BUFFERS;
		if (i >= skip && !lend_buffer(burst, lender, piece, offset))
			break;
		lender->planned++;
		lender->planned_at =
			vring_advance(burst->ring, lender->planned_at, batch->buffers[i].slots);
	}
	return COPY_REASON_NONE;
}

static enum copy_reason
line_up_mbufs(struct burst *burst, struct enqueue_lender *lender)
{
	uint32_t room;
	uint32_t expected = nic_pool_expected(lender->pool, &room);

	if (!awaits_frames(lender)) {
		lender->planned = lender->delivered;
		lender->planned_at = burst->ring->position;
		if (expected >= burst->ring->size)
			return COPY_REASON_SMALL_RING;
		/* This spares a walk over the whole ring of a guest that can never be lent from. */
		if (plan_buffers(burst, lender, 1, 0) != COPY_REASON_NONE)
			return COPY_REASON_SMALL_BUFFERS;
	}

	const uint32_t planned = lender->planned - lender->delivered;

	for (; expected < planned; expected++, room--)
		if (room == 0 || !nic_pool_line_up(lender->pool, NULL, expected))
			return COPY_REASON_NONE;
	return plan_buffers(burst, lender, expected - planned,
			    RTE_MIN(room, loan_list_room(&lender->loans)));
}

/* Whether a frame is one of the NIC's that is sure to take exactly one buffer. */
static bool
is_for_nic_ring(const struct enqueue_lender *lender, const struct rte_mbuf *m)
{
	const uint32_t tag = (m->ol_flags & RTE_MBUF_F_TX_VLAN) != 0 ? RTE_VLAN_HLEN : 0;

	return m->pool == lender->pool->mempool && m->nb_segs == 1 && m->pkt_len == m->data_len &&
	       m->pkt_len + tag <= lender->room && !sluice_offload_is_large(m);
}

static uint16_t
send_to_nic_ring(struct burst *burst, struct enqueue_lender *lender, struct rte_mbuf **packets,
		 uint16_t count)
{
	struct virtq *own_ring = burst->ring;

	rte_spinlock_lock(&lender->ring->lock);
	burst_set_ring(burst, &lender->ring->virtq);
	lend_enqueue_collect(lender, burst->ring);

	const uint16_t taken = deliver(burst, lender, packets, count);

	note_delivered(burst, lender, packets, taken);
	if (lender->may_lend)
		copy_reason_set(&lender->reason, lender->log, line_up_mbufs(burst, lender));
	rte_spinlock_unlock(&lender->ring->lock);
	burst_set_ring(burst, own_ring);
	return taken;
}

uint16_t
lend_enqueue(struct burst *burst, struct rte_mbuf **packets, uint16_t count)
{
	struct enqueue_lender *lender = burst->binding->context;
	const bool from_nic = is_for_nic_ring(lender, packets[0]);
	uint16_t run = 1;

	while (run < count && is_for_nic_ring(lender, packets[run]) == from_nic)
		run++;
	return from_nic ? send_to_nic_ring(burst, lender, packets, run) :
			  enqueue_batch_routine(burst->queue->width)(burst, packets, run);
}

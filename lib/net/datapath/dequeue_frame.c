/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <rte_tcp.h>

#include "dequeue_frame.h"
#include "extbuf.h"
#include "frame_work.h"

/* Enough for the longest frame, in mbufs of the usual size. */
#define MBUFS_AT_ONCE 32

/* Copying */

static void
mark_to_drop(struct burst *burst, uint32_t index, enum sluice_queue_counter reason)
{
	burst->to_drop |= RTE_BIT64(index);
	burst->drop_reasons[index] = reason;
}

static __rte_always_inline void
fill_mbuf(struct burst *burst, struct cursor *cursor, struct rte_mbuf *m, uint32_t length)
{
	m->data_len = length;
	cursor_copy(burst, cursor, rte_pktmbuf_mtod(m, char *), length, CURSOR_READ_LATER);
}

/* Chain mbufs to `head` for `left` more bytes. Return false if the pool runs out. */
static __rte_noinline bool
extend_chain(struct burst *burst, struct cursor cursor, struct rte_mbuf *head, uint32_t left)
{
	const struct mbuf_shape shape = mbuf_shape(burst);
	struct rte_mbuf *mbufs[MBUFS_AT_ONCE], *last = head;

	while (left > 0 && shape.room > 0) {
		const uint32_t count = RTE_MIN((left - 1) / shape.room + 1, RTE_DIM(mbufs));

		if (head->nb_segs + count > RTE_MBUF_MAX_NB_SEGS ||
		    rte_mempool_get_bulk(burst->pool, (void **)mbufs, count) != 0)
			break;
		for (uint32_t i = 0; i < count; i++) {
			last = last->next = mbufs[i];
			reset_mbuf(last, shape, 0);
			fill_mbuf(burst, &cursor, last, RTE_MIN(left, shape.room));
			left -= last->data_len;
		}
		head->nb_segs += count;
	}
	return left == 0;
}

/* Return false for want of memory. What has been chained so far stays with `m`. */
static __rte_always_inline bool
copy_payload(struct burst *burst, struct cursor cursor, struct rte_mbuf *m, uint32_t room)
{
	const uint32_t length = m->pkt_len;

	if (length > room && length <= UINT16_MAX &&
	    (burst->queue->config.flags & SLUICE_QUEUE_EXTBUF) != 0 && !RTE_MBUF_HAS_EXTBUF(m)) {
		if (!extbuf_attach(m, length))
			return false;
		room = length;
	}
	fill_mbuf(burst, &cursor, m, RTE_MIN(length, room));
	return length <= room || extend_chain(burst, cursor, m, length - room);
}

/* Checked before copying, so that a frame that is bound to be dropped costs little. */
static bool
is_plainly_too_long(const struct burst *burst, const struct virtio_net_hdr *header, uint32_t length)
{
	return length > SLUICE_MAX_FRAME ||
	       (header->gso_type == VIRTIO_NET_HDR_GSO_NONE &&
		length > burst->queue->config.max_frame + VLAN_ALLOWANCE);
}

bool
dequeue_copy_frame(struct burst *burst, uint32_t index, struct rte_mbuf *m)
{
	const struct vring_buffer *buffer = &burst->batch.buffers[index];
	const struct virtio_net_hdr *header = &burst->headers[index].header;
	const uint32_t length = buffer->length - burst->header_size;
	const struct mbuf_shape shape = mbuf_shape(burst);

	reset_mbuf(m, shape, 0);
	burst->to_finish |= RTE_BIT64(index);
	if (unlikely(buffer->length < burst->header_size + RTE_ETHER_HDR_LEN)) {
		mark_to_drop(burst, index, burst_defect_counter(buffer));
		return true;
	}

	const struct cursor cursor = dequeue_read_header(burst, index);

	m->pkt_len = length;
	if (unlikely(is_plainly_too_long(burst, header, length)))
		mark_to_drop(burst, index, SLUICE_DROP_OVERSIZE);
	else if (unlikely(!copy_payload(burst, cursor, m, shape.room)))
		mark_to_drop(burst, index, SLUICE_DROP_NO_MBUF);
	return !dequeue_will_segment(burst, header);
}

/* Finishing */

static enum dequeue_result
drop(struct burst *burst, struct rte_mbuf *m, enum sluice_queue_counter reason)
{
	queue_count(burst->queue, SLUICE_ALLOC_FAILED, reason == SLUICE_DROP_NO_MBUF);
	queue_count_trouble(burst->queue, reason, 1);
	rte_pktmbuf_free(m);
	return DEQUEUE_DROPPED;
}

static uint32_t
vlan_bytes(const struct rte_mbuf *m)
{
	uint32_t bytes = 0;

	for (; bytes < VLAN_ALLOWANCE; bytes += RTE_VLAN_HLEN) {
		rte_be16_t copy;
		const rte_be16_t *type = rte_pktmbuf_read(
			m, offsetof(struct rte_ether_hdr, ether_type) + bytes, sizeof(copy), &copy);

		if (type == NULL || (*type != RTE_BE16(RTE_ETHER_TYPE_VLAN) &&
				     *type != RTE_BE16(RTE_ETHER_TYPE_QINQ)))
			break;
	}
	return bytes;
}

static bool
is_within_limit(const struct rte_mbuf *m, uint32_t max_frame)
{
	if (m->pkt_len <= max_frame)
		return true;
	if (!sluice_offload_is_large(m))
		return m->pkt_len - vlan_bytes(m) <= max_frame;

	/* TCP and USO repeat their header in each segment. UFO has it in the first fragment's data.
	 */
	const bool is_ufo =
		m->l4_len < sizeof(struct rte_tcp_hdr) && (m->ol_flags & offload_uso_flag) == 0;
	const uint32_t repeated = is_ufo ? 0 : m->l4_len;

	return RTE_ETHER_HDR_LEN + m->l3_len + repeated + m->tso_segsz <= max_frame;
}

static enum dequeue_result
start_segmenting(struct burst *burst, struct rte_mbuf *m)
{
	struct sluice_queue *queue = burst->queue;

	RTE_ASSERT(queue->large_frame == NULL);
	if (!segments_start(&queue->segments, m))
		return drop(burst, m, SLUICE_DROP_BAD_OFFLOAD);
	queue->large_frame = m;
	return DEQUEUE_SEGMENTED;
}

/* virtio 1.2, 5.1.6.2: the header says which checksum and what segmentation are still to do. */
enum dequeue_result
dequeue_finish_frame(struct burst *burst, uint32_t index, struct rte_mbuf *m)
{
	const struct sluice_queue_config *config = &burst->queue->config;
	struct virtio_net_hdr *header = &burst->headers[index].header;
	enum offload_verdict verdict = OFFLOAD_READY;

	if ((burst->to_drop & RTE_BIT64(index)) != 0)
		return drop(burst, m, burst->drop_reasons[index]);
	if (!header_is_blank(header)) {
		burst_order_header(burst, header);
		verdict = offload_from_guest(m, header, burst->features, config->flags);
	}
	if (unlikely(verdict == OFFLOAD_INVALID))
		return drop(burst, m, SLUICE_DROP_BAD_OFFLOAD);
	if (unlikely(!is_within_limit(m, config->max_frame)))
		return drop(burst, m, SLUICE_DROP_OVERSIZE);
	if (verdict == OFFLOAD_SEGMENT)
		return start_segmenting(burst, m);
	if (unlikely(m->nb_segs > 1) && (config->flags & SLUICE_QUEUE_LINEAR) != 0)
		return drop(burst, m, SLUICE_DROP_OVERSIZE);
	return DEQUEUE_DELIVER;
}

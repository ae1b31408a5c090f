/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <rte_malloc.h>
#include <rte_tcp.h>

#include "lend.h"
#include "offload.h"
#include "unpack.h"

static enum unpack_result
drop(struct burst *burst, struct rte_mbuf *m, enum sluice_queue_counter reason)
{
	queue_count_trouble(burst->queue, reason, 1);
	burst_run_jobs(burst); /* Some may be bound for this frame. */
	rte_pktmbuf_free(m);
	return UNPACK_DROPPED;
}

static enum unpack_result
drop_for_lack_of_memory(struct burst *burst, struct rte_mbuf *m)
{
	queue_count(burst->queue, SLUICE_ALLOC_FAILED, 1);
	return drop(burst, m, SLUICE_DROP_NO_MBUF);
}

static void
free_external(void *address __rte_unused, void *allocation)
{
	rte_free(allocation);
}

/* `length` is at most UINT16_MAX, which is also all that an mbuf can point to. */
static bool
attach_external(struct rte_mbuf *m, uint32_t length)
{
	const uint16_t size = RTE_MIN(length + RTE_PKTMBUF_HEADROOM, (uint32_t)UINT16_MAX);
	struct rte_mbuf_ext_shared_info *info = rte_malloc_socket(
		"sluice frame", RTE_CACHE_LINE_SIZE + size, RTE_CACHE_LINE_SIZE, SOCKET_ID_ANY);

	RTE_BUILD_BUG_ON(sizeof(*info) > RTE_CACHE_LINE_SIZE);
	if (info == NULL)
		return false;

	char *data = (char *)info + RTE_CACHE_LINE_SIZE;
	const rte_iova_t iova = rte_malloc_virt2iova(info);

	info->free_cb = free_external;
	info->fcb_opaque = info;
	rte_mbuf_ext_refcnt_set(info, 1);
	rte_pktmbuf_attach_extbuf(m, data, iova == RTE_BAD_IOVA ? iova : iova + RTE_CACHE_LINE_SIZE,
				  size, info);
	/* The longest frames eat into the headroom, but must stay aligned. */
	m->data_off = RTE_ALIGN_FLOOR(size - length, RTE_CACHE_LINE_SIZE);
	return true;
}

static void
read_soon(struct burst *burst, struct cursor *cursor, char *to, uint32_t length)
{
	for (uint32_t part; length > 0; to += part, length -= part) {
		part = length;

		const char *from = cursor_take(cursor, &part);

		burst_copy_soon(burst, to, from, part);
	}
}

/* Return false if the pool runs out. What has been chained so far stays with `head`. */
static bool
read_into_chain(struct burst *burst, struct cursor *cursor, struct rte_mbuf *head, uint32_t length)
{
	for (struct rte_mbuf *m = head;; m = m->next) {
		m->data_len = RTE_MIN(length, (uint32_t)(m->buf_len - m->data_off));
		if (length <= LONGEST_INLINE && m == head)
			burst_read(burst, cursor, rte_pktmbuf_mtod(m, char *), m->data_len);
		else
			read_soon(burst, cursor, rte_pktmbuf_mtod(m, char *), m->data_len);
		head->pkt_len += m->data_len;
		length -= m->data_len;
		if (length == 0)
			return true;
		m->next = m->data_len > 0 ? rte_pktmbuf_alloc(burst->pool) : NULL;
		if (m->next == NULL)
			return false;
		head->nb_segs++;
	}
}

static bool
copy_frame(struct burst *burst, struct cursor *cursor, struct rte_mbuf *m, uint32_t length)
{
	if (length > rte_pktmbuf_tailroom(m) && length <= UINT16_MAX &&
	    (burst->queue->config.flags & SLUICE_QUEUE_EXTBUF) != 0 && !RTE_MBUF_HAS_EXTBUF(m) &&
	    !attach_external(m, length))
		return false;
	return read_into_chain(burst, cursor, m, length);
}

/* Checked before copying, so that a frame that is bound to be dropped costs little. */
static bool
is_plainly_too_long(const struct burst *burst, const struct virtio_net_hdr *header, uint32_t length)
{
	return length > SLUICE_MAX_FRAME ||
	       (header->gso_type == VIRTIO_NET_HDR_GSO_NONE &&
		length > burst->queue->config.max_frame + VLAN_ALLOWANCE);
}

/* One that cannot ask for anything is stepped over, which may spare its cache line a journey. */
static void
read_header(const struct burst *burst, struct cursor *cursor,
	    struct virtio_net_hdr_mrg_rxbuf *header)
{
	if (burst->ring->headers_are_read) {
		burst_read(burst, cursor, (char *)header, burst->header_size);
		return;
	}
	for (uint32_t left = burst->header_size, part; left > 0; left -= part) {
		part = left;
		cursor_take(cursor, &part);
	}
}

enum unpack_result
unpack_buffer(struct burst *burst, const struct vring_buffer *buffer, struct rte_mbuf *m)
{
	struct cursor cursor = {&burst->batch.pieces[buffer->first_piece], 0};
	const uint32_t length = buffer->length - burst->header_size;
	struct virtio_net_hdr_mrg_rxbuf header = {0};

	if (buffer->length < burst->header_size + RTE_ETHER_HDR_LEN) {
		burst_count_defect(burst, buffer->defect);
		rte_pktmbuf_free(m);
		return UNPACK_DROPPED;
	}
	read_header(burst, &cursor, &header);
	if (is_plainly_too_long(burst, &header.hdr, length))
		return drop(burst, m, SLUICE_DROP_OVERSIZE);

	const uint32_t lent = unlikely(burst->ring->backlog != NULL) ?
				      lend_frame(burst, buffer, cursor, header.hdr, m) :
				      0;

	if (lent == 0 && !copy_frame(burst, &cursor, m, length))
		return drop_for_lack_of_memory(burst, m);

	/* Only these two make unpack_finish() look at the frame's bytes. */
	if (!unpack_header_is_blank(&header.hdr) || length > burst->queue->config.max_frame)
		burst_run_jobs(burst);

	const enum unpack_result result = unpack_finish(burst, m, &header.hdr);

	if (lent != 0 && result != UNPACK_DROPPED)
		queue_count(burst->queue, SLUICE_ZERO_COPY_BYTES, lent);
	return result;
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

	/* TCP repeats its header in each segment. UDP's is part of the first fragment's data. */
	uint32_t repeated = m->l4_len >= sizeof(struct rte_tcp_hdr) ? m->l4_len : 0;

	return RTE_ETHER_HDR_LEN + m->l3_len + repeated + m->tso_segsz <= max_frame;
}

static enum unpack_result
hold(struct burst *burst, struct rte_mbuf *m)
{
	struct held_frame *held = &burst->queue->held;
	int segments = sluice_segmenter_start(&held->segmenter, m);

	if (segments <= 0)
		return drop(burst, m, SLUICE_DROP_BAD_OFFLOAD);
	held->mbuf = m;
	held->segments_left = segments;
	return UNPACK_HELD;
}

enum unpack_result
unpack_finish(struct burst *burst, struct rte_mbuf *m, struct virtio_net_hdr *header)
{
	const struct sluice_queue_config *config = &burst->queue->config;
	enum offload_verdict verdict = OFFLOAD_READY;

	if (!unpack_header_is_blank(header)) {
		burst_order_header(burst, header);
		verdict = offload_from_guest(m, header, burst->ring->features, config->flags);
	}
	if (unlikely(verdict == OFFLOAD_INVALID))
		return drop(burst, m, SLUICE_DROP_BAD_OFFLOAD);
	if (unlikely(!is_within_limit(m, config->max_frame)))
		return drop(burst, m, SLUICE_DROP_OVERSIZE);
	if (verdict == OFFLOAD_SEGMENT)
		return hold(burst, m);
	if (unlikely(m->nb_segs > 1) && (config->flags & SLUICE_QUEUE_LINEAR) != 0)
		return drop(burst, m, SLUICE_DROP_OVERSIZE);
	return UNPACK_DELIVER;
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The general way to turn one guest buffer, of any shape, into a frame in mbufs. */

#ifndef SLUICE_NET_DEQUEUE_FRAME_H
#define SLUICE_NET_DEQUEUE_FRAME_H

#include "cursor.h"
#include "offload.h"

/* Whether the guest may ask for anything in its headers. If not, they are never read. */
static __rte_always_inline bool
dequeue_reads_headers(const struct virtq *ring)
{
	return (ring->features & OFFLOAD_HOST_FEATURES) != 0;
}

static __rte_always_inline bool
header_is_blank(const struct virtio_net_hdr *header)
{
	return (header->flags | header->gso_type) == 0;
}

/* Sixteen bytes of an mbuf, which one instruction can store. */
typedef uint64_t mbuf_words __attribute__((vector_size(16), may_alias));
typedef uint32_t mbuf_quarters __attribute__((vector_size(16), may_alias));

/* What a batch's mbufs have in common. */
struct mbuf_shape {
	mbuf_words rearm; /* data_off, refcnt, nb_segs, port and ol_flags. */
	uint32_t headroom;
	uint32_t room;
};

static __rte_always_inline struct mbuf_shape
mbuf_shape(const struct burst *burst)
{
	const uint32_t size = rte_pktmbuf_data_room_size(burst->pool);
	const uint32_t headroom = RTE_MIN(size, (uint32_t)RTE_PKTMBUF_HEADROOM);
	const bool pinned =
		(rte_pktmbuf_priv_flags(burst->pool) & RTE_PKTMBUF_POOL_F_PINNED_EXT_BUF) != 0;
	const uint64_t port = burst->queue->config.mbuf_port;

	return (struct mbuf_shape){
		.rearm = {headroom | UINT64_C(1) << 16 | UINT64_C(1) << 32 | port << 48,
			  pinned ? RTE_MBUF_F_EXTERNAL : 0},
		.headroom = headroom,
		.room = size - headroom,
	};
}

#define MBUF_FIELD_IS_AT(field, base, offset) \
	RTE_BUILD_BUG_ON(offsetof(struct rte_mbuf, field) != \
			 offsetof(struct rte_mbuf, base) + (offset))

/* As rte_pktmbuf_reset(), in half as many stores. A free mbuf already has no next. */
static __rte_always_inline void
reset_mbuf(struct rte_mbuf *m, struct mbuf_shape shape, uint32_t length)
{
	MBUF_FIELD_IS_AT(nb_segs, data_off, 4);
	MBUF_FIELD_IS_AT(port, data_off, 6);
	MBUF_FIELD_IS_AT(ol_flags, data_off, 8);
	*(mbuf_words *)&m->data_off = shape.rearm;
	MBUF_FIELD_IS_AT(pkt_len, packet_type, 4);
	MBUF_FIELD_IS_AT(data_len, packet_type, 8);
	MBUF_FIELD_IS_AT(vlan_tci, packet_type, 10);
	*(mbuf_quarters *)&m->packet_type = (mbuf_quarters){length, length, length, length} &
					    (mbuf_quarters){0, UINT32_MAX, UINT16_MAX, 0};
	m->vlan_tci_outer = 0;
	m->tx_offload = 0;
}

/*
 * Copy the header of buffer `index` to burst->headers, and return where its frame starts. The
 * buffer must be longer than a header. One that cannot ask for anything is taken to be blank, which
 * may spare its cache line a journey.
 */
static __rte_always_inline struct cursor
dequeue_read_header(struct burst *burst, uint32_t index)
{
	struct cursor cursor = cursor_at(&burst->batch, index);
	union header_copy *copy = &burst->headers[index];

	if (!burst->ring->headers_are_read) {
		*copy = (union header_copy){0};
		cursor_copy(burst, &cursor, NULL, burst->header_size, CURSOR_SKIP);
	} else if (likely(cursor.piece->length >= burst->header_size)) {
		memcpy(copy, cursor.piece->data, sizeof(copy->header));
		cursor.offset = burst->header_size;
	} else {
		cursor_copy(burst, &cursor, copy, burst->header_size, CURSOR_READ);
	}
	/* The compiler must not go back to guest memory for what was copied. */
	rte_compiler_barrier();
	return cursor;
}

/* For short cuts: copy a header that lies in `piece`. Return false if it asks for segmentation. */
static __rte_always_inline bool
dequeue_read_unsegmented_header(struct virtio_net_hdr *header, const struct vring_piece *piece,
				bool reads_headers)
{
	if (!reads_headers) {
		*header = (struct virtio_net_hdr){0};
		return true;
	}
	memcpy(header, piece->data, sizeof(*header));
	/* The compiler must not go back to guest memory for what was copied. */
	rte_compiler_barrier();
	return likely(header->gso_type == VIRTIO_NET_HDR_GSO_NONE);
}

/* Whether the frame with this header is bound to be cut into segments. It ends its batch. */
static __rte_always_inline bool
dequeue_will_segment(const struct burst *burst, const struct virtio_net_hdr *header)
{
	return header->gso_type != VIRTIO_NET_HDR_GSO_NONE &&
	       (burst->queue->config.flags & ACCEPTS_LARGE) == 0;
}

/*
 * Have buffer `index` copied into the free mbuf `m`, and more if need be, by the burst's jobs. Note
 * the frame in burst->to_finish, and in burst->to_drop if it is bad. Return false if the batch
 * should end with it.
 */
bool dequeue_copy_frame(struct burst *burst, uint32_t index, struct rte_mbuf *m);

enum dequeue_result {
	DEQUEUE_DELIVER,
	DEQUEUE_DROPPED,   /* It has been counted, and the mbuf freed. */
	DEQUEUE_SEGMENTED, /* It is now the queue's large frame, to be cut into segments. */
};

/* Once the jobs have run: act on the header of frame `index`, and check the queue's limits. */
enum dequeue_result dequeue_finish_frame(struct burst *burst, uint32_t index, struct rte_mbuf *m);

#endif /* SLUICE_NET_DEQUEUE_FRAME_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Turning one guest buffer of any shape into a frame in mbufs. */

#ifndef SLUICE_NET_UNPACK_H
#define SLUICE_NET_UNPACK_H

#include "burst.h"

enum unpack_result {
	UNPACK_DELIVER,
	UNPACK_DROPPED, /* It has been counted, and the mbuf freed. */
	UNPACK_HELD,	/* The queue now holds it, to be cut into segments. */
};

/* Whether the guest may ask for anything in its headers. If not, they are never read. */
static __rte_always_inline bool
unpack_reads_headers(const struct virtq *ring)
{
	return (ring->features &
		(RTE_BIT64(VIRTIO_NET_F_CSUM) | RTE_BIT64(VIRTIO_NET_F_HOST_TSO4) |
		 RTE_BIT64(VIRTIO_NET_F_HOST_TSO6) | RTE_BIT64(VIRTIO_NET_F_HOST_UFO))) != 0;
}

static __rte_always_inline bool
unpack_header_is_blank(const struct virtio_net_hdr *header)
{
	return (header->flags | header->gso_type) == 0;
}

/* What a batch's mbufs have in common. */
struct mbuf_shape {
	uint16_t headroom;
	uint16_t port;
	uint32_t longest; /* The longest frame that the short cut takes. */
};

static __rte_always_inline struct mbuf_shape
mbuf_shape(const struct burst *burst)
{
	const uint32_t size = rte_pktmbuf_data_room_size(burst->pool);
	const uint32_t headroom = RTE_MIN(size, (uint32_t)RTE_PKTMBUF_HEADROOM);

	return (struct mbuf_shape){
		.headroom = headroom,
		.port = burst->queue->config.mbuf_port,
		.longest = RTE_MIN(size - headroom, burst->queue->short_cut_limit),
	};
}

/* A free mbuf already has one reference, one segment and no next. */
static __rte_always_inline void
reset_mbuf(struct rte_mbuf *m, struct mbuf_shape shape, uint32_t length)
{
	m->data_off = shape.headroom;
	m->port = shape.port;
	m->ol_flags &= RTE_MBUF_F_EXTERNAL;
	m->packet_type = 0;
	m->pkt_len = length;
	m->data_len = length;
	m->vlan_tci = 0;
	m->vlan_tci_outer = 0;
	m->tx_offload = 0;
}

/* Copy the buffer into the empty mbuf `m`, and more if need be, then finish the frame. */
enum unpack_result unpack_buffer(struct burst *burst, const struct vring_buffer *buffer,
				 struct rte_mbuf *m);

/* Act on a private copy of the frame's header, and check the result against the queue's limits. */
enum unpack_result unpack_finish(struct burst *burst, struct rte_mbuf *m,
				 struct virtio_net_hdr *header);

#endif /* SLUICE_NET_UNPACK_H */

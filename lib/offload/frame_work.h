/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The work outstanding on a frame: what its mbuf's flags ask for, held against its headers. */

#ifndef SLUICE_OFFLOAD_FRAME_WORK_H
#define SLUICE_OFFLOAD_FRAME_WORK_H

#include "headers.h"

/* The bit of SLUICE_DYNFLAG_USO in `ol_flags`, or 0 until offload_init() has registered it. */
extern uint64_t offload_uso_flag;

struct frame_work {
	struct headers headers; /* All zero if the frame has none that matter. */
	bool tunnelled;		/* They are not the outermost. */
	bool ip_checksum;
	bool l4_checksum; /* Of TCP or UDP. */
	bool sctp_checksum;
	bool omit_udp_checksum; /* Store 0, "none", for a sum that cannot be finished. */
	bool fragments;		/* UDP is cut into IP fragments (UFO), not datagrams (USO). */
	uint16_t segment_size;
	uint16_t segments; /* 0 if the frame is not to be cut. */
};

/* Where the bytes that are shared out begin. IP fragments carry the UDP header only once. */
static inline uint16_t
frame_work_cut_at(const struct frame_work *work)
{
	return work->fragments ? work->headers.l4 : work->headers.payload;
}

/* The `gso_type` of a TCP or UDP frame, without the ECN bit (virtio 5.1.6). */
static inline uint8_t
frame_work_gso_type(const struct frame_work *work)
{
	if (work->headers.protocol == IPPROTO_UDP)
		return work->fragments ? VIRTIO_NET_HDR_GSO_UDP : VIRTIO_NET_HDR_GSO_UDP_L4;
	return work->headers.ipv6 ? VIRTIO_NET_HDR_GSO_TCPV6 : VIRTIO_NET_HDR_GSO_TCPV4;
}

/* The value of an mbuf's `tx_offload`: header lengths and segment size. */
static inline uint64_t
frame_work_lengths(const struct frame_work *work)
{
	const struct headers *headers = &work->headers;

	return rte_mbuf_tx_offload(headers->l3, headers->l4 - headers->l3,
				   headers->payload - headers->l4,
				   work->segments != 0 ? work->segment_size : 0, 0, 0, 0);
}

/*
 * Plan to cut a parsed frame into pieces of `size` bytes, and UDP into datagrams if `uso`. A frame
 * that fits one piece only needs its checksums. Fail, changing nothing, if it cannot be cut.
 */
bool frame_work_cut(struct frame_work *work, uint16_t size, bool uso);

/*
 * Learn what the flags of the frame in `start` ask for. Rx marks that its headers do not bear out
 * are passed over. Fail only for a Tx request that cannot be carried out.
 */
bool frame_work_read(struct frame_work *work, struct frame_start *start);

/* Whether the frame's TCP or UDP checksum is known to be right as it stands. */
bool frame_work_is_verified(const struct frame_work *work, const struct frame_start *start);

/*
 * Do work that needs no cutting, in `m`: the frame itself, if it is unshared, or a copy. Mark it
 * RX_L4_CKSUM_GOOD if that has become true.
 */
void frame_work_finish(const struct frame_work *work, struct rte_mbuf *m);

#endif /* SLUICE_OFFLOAD_FRAME_WORK_H */

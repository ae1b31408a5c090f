/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef SLUICE_OFFLOAD_H
#define SLUICE_OFFLOAD_H

/**
 * @file
 * Checksums and segmentation in software, for frames bound for a port that has neither.
 *
 * A frame has work outstanding if it carries a Tx request for a checksum or for segmentation, or
 * was received unfinished, with RX_L4_CKSUM_NONE or RX_LRO. sluice_enqueue() understands both.
 * A request is an order, but a mark is a hint: one that the frame no longer bears out is ignored.
 * No function here trusts a frame's contents. Any thread may call them on an mbuf that it owns.
 */

#include <stdbool.h>
#include <stdint.h>

#include <rte_ether.h>
#include <rte_mbuf.h>

#ifdef __cplusplus
extern "C" {
#endif

/** The longest frame: the largest IP packet and its link header. */
#define SLUICE_MAX_FRAME (65536 + 64)
/** The most segments that one frame may be cut into. */
#define SLUICE_MAX_SEGMENTS 1024

/* Flags of a dequeue queue: what the application accepts. The rest is done in software. */
#define SLUICE_QUEUE_PARTIAL_CSUM (1u << 0) /**< Unfinished checksums, as RX_L4_CKSUM_NONE. */
#define SLUICE_QUEUE_LRO (1u << 1)	    /**< Those, and unsegmented frames, as RX_LRO. */
#define SLUICE_QUEUE_LEGACY_FLAGS (1u << 2) /**< Both, marked with Tx requests instead. */
/** With either of the last two: unsegmented UDP datagrams too, as SLUICE_DYNFLAG_USO. */
#define SLUICE_QUEUE_USO (1u << 16)
/** Accept work only on frames with no VLAN tag or one of 802.1Q, for want of a deeper parser. */
#define SLUICE_QUEUE_ONE_TAG (1u << 17)

/**
 * The name of a dynamic mbuf flag, for rte_mbuf_dynflag_lookup() once a port exists. On a large
 * UDP frame it means separate datagrams with `tso_segsz` bytes of payload each (USO). Without it,
 * such a frame is one datagram, to be cut into IP fragments (UFO).
 */
#define SLUICE_DYNFLAG_USO "sluice_dynflag_uso"

/** Whether the frame has any work outstanding. */
static inline bool
sluice_offload_pending(const struct rte_mbuf *m)
{
	const uint64_t work = RTE_MBUF_F_TX_L4_MASK | RTE_MBUF_F_TX_IP_CKSUM |
			      RTE_MBUF_F_TX_TCP_SEG | RTE_MBUF_F_TX_UDP_SEG | RTE_MBUF_F_RX_LRO;

	return (m->ol_flags & work) != 0 ||
	       (m->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK) == RTE_MBUF_F_RX_L4_CKSUM_NONE;
}

/** Whether the frame awaits segmentation. */
static inline bool
sluice_offload_is_large(const struct rte_mbuf *m)
{
	return (m->ol_flags &
		(RTE_MBUF_F_TX_TCP_SEG | RTE_MBUF_F_TX_UDP_SEG | RTE_MBUF_F_RX_LRO)) != 0;
}

/**
 * Turn the marks of a frame received unfinished into Tx requests with header lengths, ready for
 * rte_eth_tx_prepare(). Stale marks are cleared. Return 0, or -EINVAL for a Tx request that the
 * headers do not bear out, or a large frame that only a sluice_segmenter can cut.
 */
int sluice_offload_request(struct rte_mbuf *m);

/** Finish the checksums of an unshared frame that is not large, in place. Return 0 or -EINVAL. */
int sluice_offload_checksum(struct rte_mbuf *m);

/** Cuts a large frame into finished ones: TCP segments, UDP datagrams or IP fragments. */
struct sluice_segmenter {
	uint64_t opaque[16];
};

/**
 * Prepare to cut `m`, which is only read and must outlast the work. Return the number of frames
 * that it will make, or -EINVAL. A frame that turns out to need no cutting makes one, a copy.
 */
int sluice_segmenter_start(struct sluice_segmenter *segmenter, const struct rte_mbuf *m);

/**
 * Return the next frame, in mbufs from `pool`. It inherits port and VLAN metadata. Payload that a
 * guest has lent is shared with it, and the rest is copied. Return NULL after the last, or when the
 * pool is empty, in which case the call may be repeated.
 */
struct rte_mbuf *sluice_segmenter_next(struct sluice_segmenter *segmenter,
				       struct rte_mempool *pool);

#ifdef __cplusplus
}
#endif

#endif /* SLUICE_OFFLOAD_H */

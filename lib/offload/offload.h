/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Translation between the virtio-net header and mbuf offload flags, for every kind of frame.
 * offload_fast.h has short cuts for the common kinds.
 *
 * Headers are in host order. The functions keep no state, so any thread may call them on an mbuf
 * that it owns. What they parse must be in private memory, where a guest cannot change it.
 */

#ifndef SLUICE_OFFLOAD_OFFLOAD_H
#define SLUICE_OFFLOAD_OFFLOAD_H

#include "mbuf_flags.h"
#include "sluice_offload.h"
#include "virtio_offloads.h"

/*
 * Register the dynamic flag SLUICE_DYNFLAG_USO, without which USO frames are refused. Call it from
 * the control path, before a guest can send. It may be repeated. Return 0 or a negative errno.
 */
int offload_init(void);

enum offload_verdict {
	OFFLOAD_READY,
	OFFLOAD_SEGMENT, /* The receiver cannot take it whole: use a sluice_segmenter. */
	OFFLOAD_INVALID,
};

/*
 * Apply a guest's header, already copied, to the frame `m` that came with it. `features` are the
 * negotiated ones, and `accepted` the SLUICE_QUEUE_ flags of the application. A checksum that the
 * application does not accept, or that mbuf flags cannot express, is finished here. A large frame
 * leaves with l2_len, l3_len, l4_len and tso_segsz set.
 */
enum offload_verdict offload_from_guest(struct rte_mbuf *m, const struct virtio_net_hdr *header,
					uint64_t features, uint32_t accepted);

/* Room for the longest headers that mbuf length fields can describe, and a VLAN tag. */
#define OFFLOAD_HEAD_MAX 1024

/* What to send in place of the first `replaces` bytes of a frame, whose mbuf stays as it is. */
struct offload_head {
	struct virtio_net_hdr header;
	uint16_t replaces;
	uint16_t length; /* `replaces`, and 4 more if the mbuf asks for a VLAN tag. */
	uint8_t bytes[OFFLOAD_HEAD_MAX];
};

/* Whether a frame has use for the functions below. If not, it goes as it is, behind zeros. */
static inline bool
offload_wanted(const struct rte_mbuf *m)
{
	/* RX_L4_CKSUM_NONE includes the bit of RX_L4_CKSUM_GOOD. */
	return (m->ol_flags & (TX_REQUESTS | RTE_MBUF_F_TX_VLAN | RTE_MBUF_F_RX_LRO |
			       RTE_MBUF_F_RX_L4_CKSUM_GOOD)) != 0;
}

/* Whether it cannot do without them. Any other frame would gain DATA_VALID at most. */
static inline bool
offload_required(const struct rte_mbuf *m)
{
	return sluice_offload_pending(m) || (m->ol_flags & RTE_MBUF_F_TX_VLAN) != 0;
}

/*
 * Decide how `m` can reach a guest with these features. Only a runt, or a Tx request that cannot
 * be carried out, is OFFLOAD_INVALID.
 */
enum offload_verdict offload_classify(const struct rte_mbuf *m, uint64_t features);

/*
 * Decide likewise and, if the frame is OFFLOAD_READY, build its head: insert its VLAN tag, fill in
 * the IPv4 checksum, and either ask the guest to finish the rest or finish it here.
 */
enum offload_verdict offload_to_guest(const struct rte_mbuf *m, uint64_t features,
				      struct offload_head *head);

/*
 * sluice_segmenter_next() in two steps, for a caller that chooses the buffer: the length of the
 * next frame, or 0 after the last, and then that frame, written into the empty mbuf `m`. What does
 * not fit is chained from the pool of `m`. If that runs out, the result is false, the caller frees
 * `m`, and the step may be repeated.
 */
uint32_t segmenter_next_length(const struct sluice_segmenter *segmenter);
bool segmenter_write_next(struct sluice_segmenter *segmenter, struct rte_mbuf *m);

#endif /* SLUICE_OFFLOAD_OFFLOAD_H */

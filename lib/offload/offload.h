/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Translation between the virtio-net header and mbuf offload flags. Headers are in host order. */

#ifndef SLUICE_OFFLOAD_OFFLOAD_H
#define SLUICE_OFFLOAD_OFFLOAD_H

#include <linux/virtio_net.h>

#include "sluice_offload.h"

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

/* Whether a frame needs the two functions below. If not, it goes as it is, behind a zero header. */
static inline bool
offload_wanted(const struct rte_mbuf *m)
{
	return m->ol_flags != 0 &&
	       (sluice_offload_pending(m) || (m->ol_flags & RTE_MBUF_F_TX_VLAN) != 0);
}

/* Decide how `m` can reach a guest with these features. */
enum offload_verdict offload_classify(const struct rte_mbuf *m, uint64_t features);

/*
 * Build the head of a frame classified OFFLOAD_READY: insert its VLAN tag, fill in the IPv4
 * checksum, and either ask the guest to finish the rest or finish it here.
 */
void offload_to_guest(const struct rte_mbuf *m, uint64_t features, struct offload_head *head);

#endif /* SLUICE_OFFLOAD_OFFLOAD_H */

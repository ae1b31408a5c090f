/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The virtio-net header (virtio 1.2, 5.1.6) that a packet socket puts before each frame, to say
 * which checksum is unfinished and how a large frame is to be cut.
 *
 * A plain TCP or UDP frame keeps that work, as marks in its mbuf. Marks cannot describe a tunnel's
 * inner headers, a run of UDP datagrams or SCTP's checksum, so those frames are finished here.
 */

#ifndef SWITCH_KERNEL_OFFLOAD_H
#define SWITCH_KERNEL_OFFLOAD_H

#include <stdbool.h>
#include <stdint.h>

#include <linux/virtio_net.h>

#include <rte_mbuf.h>

/* A frame from the kernel, on its way into one mbuf chain or several. */
struct kernel_frame {
	struct virtio_net_hdr header;
	uint8_t *bytes;
	uint32_t length;
	uint32_t done; /* The payload that has been cut off so far. Start with 0. */
};

enum kernel_verdict {
	KERNEL_LAST,	/* Here is the frame, or its last segment. */
	KERNEL_MORE,	/* Here is a segment. Ask again. */
	KERNEL_INVALID, /* Its headers do not bear the virtio-net header out. */
	KERNEL_NO_MBUF,
};

/* Produce the next mbuf chain of a frame, whose bytes may be changed. Nothing read is trusted. */
enum kernel_verdict kernel_frame_next(struct kernel_frame *frame, struct rte_mempool *pool,
				      struct rte_mbuf **m);

/*
 * Describe the Tx requests of a frame whose headers lie in its first mbuf, and put its checksum
 * fields as the kernel wants them. Doing so again changes nothing.
 */
struct virtio_net_hdr kernel_header_for(struct rte_mbuf *m);

#endif /* SWITCH_KERNEL_OFFLOAD_H */

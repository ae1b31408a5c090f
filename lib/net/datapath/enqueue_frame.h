/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The general way to write one frame, of any shape, into as many guest buffers as it takes. */

#ifndef SLUICE_NET_ENQUEUE_FRAME_H
#define SLUICE_NET_ENQUEUE_FRAME_H

#include "cursor.h"

/*
 * Write a header at `to`, in the guest's byte order. A blank one is usually there from the last
 * frame, and leaving it alone saves taking its cache line from the guest.
 */
static __rte_always_inline void
enqueue_write_header(char *to, const struct virtio_net_hdr *header, uint16_t num_buffers,
		     uint32_t header_size)
{
	/* The last four bytes: csum_offset, and before it csum_start or after it num_buffers. */
	const uint32_t tail = header_size == sizeof(*header) ?
				      header->csum_start | (uint32_t)header->csum_offset << 16 :
				      header->csum_offset | (uint32_t)num_buffers << 16;
	char *to_tail = to + header_size - sizeof(tail);
	/* Loading these as one word would wait for the stores that made them, and all before. */
	const uint64_t head = header->flags | (uint64_t)header->gso_type << 8 |
			      (uint64_t)header->hdr_len << 16 | (uint64_t)header->gso_size << 32 |
			      (uint64_t)header->csum_start << 48;

	if (head != 0 || unlikely(memcmp(to, &head, sizeof(head)) != 0 ||
				  memcmp(to_tail, &tail, sizeof(tail)) != 0)) {
		memcpy(to, &head, sizeof(head));
		memcpy(to_tail, &tail, sizeof(tail));
	}
}

enum enqueue_result {
	ENQUEUE_DELIVERED,
	ENQUEUE_DROPPED, /* It has been counted. */
	ENQUEUE_NO_ROOM, /* Not in this batch. */
	ENQUEUE_MUST_SEGMENT,
};

/*
 * Use the batch's buffers from index `*used` on, fetching more if need be, and move `*used` past
 * those to complete. That may happen whatever the result, if some were defective. `m` must stay as
 * it is until the burst's jobs have run.
 */
enum enqueue_result enqueue_frame(struct burst *burst, const struct rte_mbuf *m, uint32_t *used);

#endif /* SLUICE_NET_ENQUEUE_FRAME_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Zero copy from the guest: frames whose payload stays in its memory. */

#ifndef SLUICE_NET_LEND_H
#define SLUICE_NET_LEND_H

#include "unpack.h"

/*
 * For a ring with a backlog: make the empty mbuf `m` the head of a chain for the frame at `cursor`.
 * Return how many of its bytes were not copied. If that is 0, the frame is not to be lent, and `m`
 * is still empty.
 */
uint32_t lend_frame(struct burst *burst, const struct vring_buffer *buffer, struct cursor cursor,
		    struct virtio_net_hdr header, struct rte_mbuf *m);

/* The short cut: lend a run of the simplest frames, to these free mbufs. Return where it stopped.
 */
uint32_t lend_run(struct burst *burst, struct rte_mbuf **heads, uint32_t index, uint32_t end);

/* Complete the buffers that have come back to a queue's rings. */
void lend_settle(struct sluice_queue *queue, enum vring_urgency urgency);

/* The free callback of such mbufs. */
void lend_returned(void *address, void *loan);

#endif /* SLUICE_NET_LEND_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Sending a large frame to a guest as segments.
 *
 * The guest may have fewer buffers on offer than the frame has segments, or a smaller ring. Those
 * that do not fit are left over: they are copied aside, so that no mbuf of the application's is
 * kept, and go out ahead of any other frame as the guest offers more.
 */

#ifndef SLUICE_NET_ENQUEUE_SEGMENTS_H
#define SLUICE_NET_ENQUEUE_SEGMENTS_H

#include "burst.h"

/* How long the segments that are left over wait for the guest's next buffer. */
#define LEFTOVER_PATIENCE_MS 1000

/*
 * Send `m` as segments. Return false, having sent nothing, if it should be offered again. If some
 * are left over, `*leftover` is set, and the caller must store it in the queue after the burst.
 */
bool enqueue_segmented(struct burst *burst, const struct rte_mbuf *m, struct leftover **leftover);

/* Send what fits of `leftover`. Return NULL, having freed it, if nothing more is left to wait. */
struct leftover *enqueue_leftover(struct burst *burst, struct leftover *leftover);

/* For the queue's owner: free `leftover`, which may be NULL, and count it under `reason`. */
void enqueue_drop_leftover(struct sluice_queue *queue, struct leftover *leftover,
			   enum sluice_queue_counter reason);

#endif /* SLUICE_NET_ENQUEUE_SEGMENTS_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A dequeue burst: the gate, the choice of ring, and frames that do not come straight from one. */

#ifndef SLUICE_NET_DEQUEUE_H
#define SLUICE_NET_DEQUEUE_H

#include "queue.h"

/* For the queue's owner: discard what is left of its large frame, and count that under `reason`. */
void dequeue_drop_segments(struct sluice_queue *queue, enum sluice_queue_counter reason);

/* The last step before frames go to the application: strip tags and count. Return `count`. */
uint16_t dequeue_deliver(struct sluice_queue *queue, struct rte_mbuf **packets, uint16_t count);

#endif /* SLUICE_NET_DEQUEUE_H */

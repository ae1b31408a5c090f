/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* An enqueue burst: the gate, the ring's lock, and freeing what was sent. */

#ifndef SLUICE_NET_ENQUEUE_H
#define SLUICE_NET_ENQUEUE_H

#include "queue.h"

/*
 * For the control thread, with the loop's lock, while the queue's core may be polling: send what
 * fits of the segments that are left over. Return whether some still wait.
 */
bool enqueue_retry_leftover(struct sluice_queue *queue);

#endif /* SLUICE_NET_ENQUEUE_H */

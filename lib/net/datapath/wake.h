/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Ways for a core to learn of frames without polling: a wake-up fd, and a word to monitor. */

#ifndef SLUICE_NET_WAKE_H
#define SLUICE_NET_WAKE_H

#include "queue.h"

/*
 * Inside a dequeue queue's gate: ask for kicks or suppress them, as the application last said, and
 * work out whether the next burst has extra work.
 */
void wake_apply_arming(struct sluice_queue *queue);

#endif /* SLUICE_NET_WAKE_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Making frames fit for a port that is no guest: checksums, segments and length. */

#ifndef SWITCH_FINISH_H
#define SWITCH_FINISH_H

#include "tx_queue.h"

/*
 * Leave to the port's offloads what they can do, do the rest in software, and send. This consumes
 * the frames, which came from port `from`.
 */
void finish_and_send(struct core *core, struct tx_queue *tx, uint16_t from,
		     struct rte_mbuf **packets, unsigned int count);

#endif /* SWITCH_FINISH_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Zero copy, as the rest of a port sees it. docs/zero-copy.md has the rules.
 *
 * A port that has a lender passes its bindings through it, and the lender puts its own routines in
 * place of the copying ones where that is safe. Everything here needs the loop's lock.
 */

#ifndef SLUICE_NET_ZERO_COPY_H
#define SLUICE_NET_ZERO_COPY_H

#include "datapath/queue.h"
#include "sluice_zero_copy.h"

struct lender;

/* Return NULL if memory is short. */
struct lender *zero_copy_create(struct vhost_device *device, const struct sluice_dma_ops *dma);

/* The port has no connection, and is going. The lender frees itself once every mbuf is back. */
void zero_copy_destroy(struct lender *lender);

/* These do what the public functions of the same sense say. */
void zero_copy_declare_prompt(struct lender *lender);
void zero_copy_review(struct lender *lender);
void zero_copy_review_all(void);
int zero_copy_open_pool(struct lender *lender, struct rte_mempool *mempool,
			sluice_inbox_fn *on_close, void *arg);

/*
 * While paused, before any ring is bound: decide what may be lent. Return the enqueue ring that is
 * set aside for a NIC, to which no queue may be bound, or NULL.
 */
const struct vhost_ring *zero_copy_begin_binding(struct lender *lender);

/* While paused: a queue has been bound to a ring with its copying routine. */
void zero_copy_bind(struct lender *lender, const struct sluice_queue *queue,
		    struct binding *binding);

/* What vhost_device_ops asks of reclaim_buffers() and of alerted(). */
bool zero_copy_reclaim(struct lender *lender, int rings);
void zero_copy_alerted(struct lender *lender);

/* Why frames are being copied, or NULL. */
const char *zero_copy_reason(const struct lender *lender);

/* The buffers of a ring that are on loan, or wait behind one that is. */
uint32_t zero_copy_lent(const struct lender *lender, const struct vhost_ring *ring);

#endif /* SLUICE_NET_ZERO_COPY_H */

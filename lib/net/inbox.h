/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Zero copy to the guest: an mbuf pool that hands a NIC the guest's receive buffers.
 *
 * NIC drivers overwrite ol_flags, so these mbufs cannot be marked as external. Each is an ordinary
 * one whose buffer address has been changed, and the pool, which has no cache, changes it back.
 */

#ifndef SLUICE_NET_INBOX_H
#define SLUICE_NET_INBOX_H

#include <rte_spinlock.h>

#include "burst.h"
#include "lender.h"

struct inbox {
	struct rte_mempool *pool; /* NULL until its mbufs have been initialised. */
	uint16_t room;

	/* Under the loop's lock. */
	struct lender *lender; /* NULL unless it is open. */
	sluice_inbox_fn *on_close;
	void *arg;

	rte_spinlock_t lock;
	uint32_t borrowed; /* Mbufs that point at guest memory, in the stock or out of the pool. */
	/* Those that go out next, in the order of the ring. */
	uint32_t stock_head, stock_tail;
	struct rte_mbuf *stock[VRING_MAX_LOANS];
	uint32_t plain_count;
	struct rte_mbuf *plain[];
};

/* The loan behind one of the inbox's mbufs, or NULL. */
static inline struct loan **
inbox_loan(struct rte_mbuf *m)
{
	return rte_mbuf_to_priv(m);
}

/* inbox.c */

/* Put a vacant or returned loan of the book in stock. Return false if there is no room. */
bool inbox_stock(const struct book *book, struct loan *loan);

/* Close the lender's inbox, if it has one, and tell the application. The port must be paused. */
void inbox_recall(struct lender *lender);

/* inbox_enqueue.c */

/* Serves an enqueue ring that has a backlog. It leaves other frames to the copying routine. */
burst_routine inbox_routine;

/* If no loan is out, put the backlog's buffers on offer again. `log_is_valid` permits logging. */
void inbox_take_back(struct virtq *ring, bool log_is_valid);

#endif /* SLUICE_NET_INBOX_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * An mbuf pool for one Rx queue of a NIC, which hands out a guest's receive buffers. The public API
 * calls it an inbox.
 *
 * NIC drivers overwrite ol_flags, so these mbufs cannot be marked as external. Each is an ordinary
 * one whose buffer address has been changed, and the pool, which has no cache, changes it back.
 *
 * A NIC fills its mbufs in the order in which it got them. So the pool counts those that are
 * expected: handed out or next in line, and neither delivered nor freed. That number says which
 * buffer of the guest's ring the next mbuf will be due to fill. Any thread may call these.
 */

#ifndef SLUICE_NET_NIC_POOL_H
#define SLUICE_NET_NIC_POOL_H

#include <rte_spinlock.h>

#include "loan.h"
#include "sluice_zero_copy.h"

/* Mbufs that may be next in line. */
#define NIC_POOL_LINE 128

struct lender;

struct nic_pool {
	struct rte_mempool *mempool; /* NULL until its mbufs have been initialised. */
	uint16_t room;

	/* Under the loop's lock. */
	struct lender *lender; /* NULL unless it is open. */
	sluice_inbox_fn *on_close;
	void *arg;

	rte_spinlock_t lock;
	uint32_t expected;
	uint32_t borrowed; /* Mbufs that point at guest memory. */
	uint32_t line_head, line_tail;
	struct rte_mbuf *line[NIC_POOL_LINE];
	uint32_t free_count;
	struct rte_mbuf *free[];
};

/* The private area of the pool's mbufs. */
struct nic_mbuf {
	struct loan *loan; /* NULL while it has its own buffer. */
	bool expected;
};

static inline struct loan *
nic_pool_loan(struct rte_mbuf *m)
{
	return ((const struct nic_mbuf *)rte_mbuf_to_priv(m))->loan;
}

/* Return the number of expected mbufs, and in `*room` how many more can get in line. */
uint32_t nic_pool_expected(struct nic_pool *pool, uint32_t *room);

/*
 * Put an mbuf in line: one that points at a loan's buffer, or an ordinary one if `loan` is NULL.
 * Return false if there is none, or if the number that are expected is no longer `expected`.
 */
bool nic_pool_line_up(struct nic_pool *pool, struct loan *loan, uint32_t expected);

/* These mbufs' frames have each taken a buffer of the guest's ring. */
void nic_pool_delivered(struct nic_pool *pool, struct rte_mbuf **mbufs, uint32_t count);

/* Return the loans of the mbufs in line. */
void nic_pool_clear_line(struct nic_pool *pool);

bool nic_pool_is_borrowing(struct nic_pool *pool);

#endif /* SLUICE_NET_NIC_POOL_H */

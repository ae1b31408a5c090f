/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* All that one port lends, as the control thread sees it. Everything here needs the loop's lock. */

#ifndef SLUICE_NET_LENDER_H
#define SLUICE_NET_LENDER_H

#include "lend_dequeue.h"
#include "lend_enqueue.h"
#include "memory_hold.h"

/* Freeing an mbuf wakes nobody, so loans that the control thread waits for are polled. */
#define WATCH_LOANS_MS 20

struct lender {
	struct vhost_device *device; /* NULL once the port has been destroyed. */
	LIST_ENTRY(lender) link;     /* Until then. */
	const struct sluice_dma_ops *dma;
	bool declared_prompt;
	bool device_keeps_mbufs;
	struct memory_hold memory; /* Every loan that is out lies within it. */
	enum copy_reason obstacle; /* What keeps every ring from lending. */
	struct copy_log log;
	int reclaiming; /* A ring's index, VHOST_ALL_RINGS or VHOST_NO_RING. */
	uint64_t reclaiming_since_ms;
	struct loop_timer watch_loans, map_more;
	/* These are NULL until they are needed. */
	struct enqueue_lender *to_guest;
	struct dequeue_lender *from_guest[SLUICE_MAX_PAIRS];
};

static inline uint16_t
dequeue_ring_index(uint16_t pair)
{
	return DIRECTIONS * pair + SLUICE_DEQUEUE;
}

static inline bool
lender_is_reclaiming(const struct lender *lender, uint16_t ring)
{
	return lender->reclaiming == ring || lender->reclaiming == VHOST_ALL_RINGS;
}

/* Whether a NIC has receive buffers, and whether any mbuf at all points into guest memory. */
bool lender_has_lent_to_nic(const struct lender *lender);
bool lender_has_loans(const struct lender *lender);

/* While the port is paused: stop lending to the NIC's pool, if one is open. */
void lender_close_pool(struct lender *lender, bool tell_application);

/* Pause and resume the port, so that every decision is made afresh. */
void lender_review(struct lender *lender);

#endif /* SLUICE_NET_LENDER_H */

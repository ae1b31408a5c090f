/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Opening a NIC's pool to a port's guest, and closing it. */

#include <errno.h>

#include "control/placement.h"
#include "device/lifecycle.h"
#include "lender.h"
#include "zero_copy.h"

static enum sluice_inbox_state
state_of(struct nic_pool *pool)
{
	if (pool->lender != NULL)
		return SLUICE_INBOX_OPEN;
	return nic_pool_is_borrowing(pool) ? SLUICE_INBOX_RECALLED : SLUICE_INBOX_CLOSED;
}

enum sluice_inbox_state
sluice_inbox_state(struct rte_mempool *mempool)
{
	loop_lock();

	const enum sluice_inbox_state state = state_of(mempool->pool_data);

	loop_unlock();
	return state;
}

int
zero_copy_open_pool(struct lender *lender, struct rte_mempool *mempool, sluice_inbox_fn *on_close,
		    void *arg)
{
	struct nic_pool *pool = mempool->pool_data;

	if (lender->to_guest == NULL &&
	    (lender->to_guest = placement_alloc(sizeof(*lender->to_guest))) == NULL)
		return -ENOMEM;
	if (lender->to_guest->pool != NULL || lender_has_lent_to_nic(lender) ||
	    state_of(pool) != SLUICE_INBOX_CLOSED)
		return -EBUSY;
	pool->lender = lender;
	pool->on_close = on_close;
	pool->arg = arg;
	/* Resuming first logs what the last pool's NIC wrote, by that pool's room. */
	lender_review(lender);
	vhost_device_pause(lender->device);
	lender->to_guest->pool = pool;
	lender->to_guest->room = pool->room;
	lender->to_guest->log = &lender->log;
	vhost_device_resume(lender->device);
	return 0;
}

void
sluice_inbox_close(struct rte_mempool *mempool)
{
	const struct nic_pool *pool = mempool->pool_data;

	loop_lock();

	struct lender *lender = pool->lender;

	if (lender != NULL) {
		vhost_device_pause(lender->device);
		lender_close_pool(lender, false);
		vhost_device_resume(lender->device);
	}
	loop_unlock();
}

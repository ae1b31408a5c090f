/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "lender.h"
#include "device/lifecycle.h"

bool
lender_has_lent_to_nic(const struct lender *lender)
{
	return lender->to_guest != NULL && loan_list_count_out(&lender->to_guest->loans) > 0;
}

bool
lender_has_loans(const struct lender *lender)
{
	for (size_t pair = 0; pair < RTE_DIM(lender->from_guest); pair++)
		if (lender->from_guest[pair] != NULL &&
		    loan_list_count_out(&lender->from_guest[pair]->loans) > 0)
			return true;
	return lender_has_lent_to_nic(lender);
}

void
lender_close_pool(struct lender *lender, bool tell_application)
{
	struct nic_pool *pool = lender->to_guest != NULL ? lender->to_guest->pool : NULL;

	if (pool == NULL)
		return;
	lender->to_guest->pool = NULL;
	pool->lender = NULL;
	nic_pool_clear_line(pool);
	if (tell_application)
		pool->on_close(pool->arg);
}

void
lender_review(struct lender *lender)
{
	vhost_device_pause(lender->device);
	vhost_device_resume(lender->device);
}

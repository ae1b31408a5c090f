/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A lender's life, and what it shows of itself. */

#include <stdlib.h>

#include "control/placement.h"
#include "lender.h"
#include "zero_copy.h"

static LIST_HEAD(, lender) lenders;

struct lender *
zero_copy_create(struct vhost_device *device, const struct sluice_dma_ops *dma)
{
	struct lender *lender = malloc(sizeof(*lender));

	if (lender == NULL)
		return NULL;
	*lender = (struct lender){
		.device = device,
		.dma = dma,
		.log.device = device,
		.reclaiming = VHOST_NO_RING,
	};
	LIST_INSERT_HEAD(&lenders, lender, link);
	return lender;
}

static void
free_when_loans_are_back(struct loop_timer *timer)
{
	struct lender *lender = container_of(timer, struct lender, watch_loans);

	if (lender_has_loans(lender)) {
		loop_timer_start(timer, WATCH_LOANS_MS);
		return;
	}
	memory_hold_release(&lender->memory);
	for (size_t pair = 0; pair < RTE_DIM(lender->from_guest); pair++)
		if (lender->from_guest[pair] != NULL)
			placement_free(lender->from_guest[pair], sizeof(struct dequeue_lender));
	if (lender->to_guest != NULL)
		placement_free(lender->to_guest, sizeof(*lender->to_guest));
	free(lender);
}

void
zero_copy_destroy(struct lender *lender)
{
	for (uint32_t i = 0; i < lender->memory.count; i++)
		mapping_disarm(lender->memory.mappings[i]);
	for (size_t pair = 0; pair < RTE_DIM(lender->from_guest); pair++)
		if (lender->from_guest[pair] != NULL)
			consumer_forget_probe(&lender->from_guest[pair]->consumer);
	lender_close_pool(lender, true);
	loop_timer_stop(&lender->map_more);
	loop_timer_stop(&lender->watch_loans);
	LIST_REMOVE(lender, link);
	lender->device = NULL;
	lender->watch_loans.expired = free_when_loans_are_back;
	free_when_loans_are_back(&lender->watch_loans);
}

void
zero_copy_declare_prompt(struct lender *lender)
{
	lender->declared_prompt = true;
	lender_review(lender);
}

void
zero_copy_review(struct lender *lender)
{
	lender_review(lender);
}

void
zero_copy_review_all(void)
{
	struct lender *lender;

	LIST_FOREACH(lender, &lenders, link)
		lender_review(lender);
}

void
zero_copy_alerted(struct lender *lender)
{
	copy_log_flush(&lender->log);
}

static enum copy_reason
first_reason(const struct lender *lender)
{
	enum copy_reason reason = lender->obstacle;

	if (reason == COPY_REASON_NONE && lender->to_guest != NULL &&
	    lender->to_guest->pool != NULL)
		reason = lender->to_guest->reason;
	for (uint16_t pair = 0; reason == COPY_REASON_NONE && pair < SLUICE_MAX_PAIRS; pair++) {
		const struct vhost_ring *ring =
			lender->device->session.rings[dequeue_ring_index(pair)];
		const struct dequeue_lender *from_guest = lender->from_guest[pair];

		if (ring != NULL && ring->live && from_guest != NULL)
			reason = from_guest->obstacle != COPY_REASON_NONE ? from_guest->obstacle :
									    from_guest->reason;
	}
	return reason;
}

const char *
zero_copy_reason(const struct lender *lender)
{
	return copy_reason_text(&lender->log, first_reason(lender));
}

uint32_t
zero_copy_lent(const struct lender *lender, const struct vhost_ring *ring)
{
	if (lender->to_guest != NULL && lender->to_guest->ring_index == ring->index)
		return loan_list_count_out(&lender->to_guest->loans);
	return vring_inflight_count(&ring->virtq);
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Getting loans back before a request takes a ring or memory away.
 *
 * A frame from the guest is only read, and its memory stays mapped, so the request waits just long
 * enough for a working consumer to finish with it. A NIC writes to a receive buffer, which the
 * guest may then put to any use, so for those the request waits as long as it takes.
 */

#include "device/lifecycle.h"
#include "lender.h"
#include "zero_copy.h"

#define RECLAIM_PATIENCE_MS 50

/* The lender of a pair's dequeue ring, if that is being reclaimed and has loans out. */
static struct dequeue_lender *
with_frames_out(const struct lender *lender, uint16_t pair)
{
	struct dequeue_lender *from_guest = lender->from_guest[pair];

	return from_guest != NULL && lender_is_reclaiming(lender, dequeue_ring_index(pair)) &&
			       loan_list_count_out(&from_guest->loans) > 0 ?
		       from_guest :
		       NULL;
}

/* These rings make no new loans meanwhile. No request waits for one that another gave up on. */
static bool
awaits_frames(const struct lender *lender)
{
	for (uint16_t pair = 0; pair < SLUICE_MAX_PAIRS; pair++) {
		const struct dequeue_lender *from_guest = with_frames_out(lender, pair);

		if (from_guest != NULL && from_guest->given_up_before != from_guest->loans.next)
			return true;
	}
	return false;
}

static void
give_up_on_frames(const struct lender *lender)
{
	for (uint16_t pair = 0; pair < SLUICE_MAX_PAIRS; pair++) {
		struct dequeue_lender *from_guest = with_frames_out(lender, pair);

		if (from_guest != NULL)
			from_guest->given_up_before = from_guest->loans.next;
	}
}

static bool
awaits_nic(const struct lender *lender)
{
	return lender->to_guest != NULL &&
	       lender_is_reclaiming(lender, lender->to_guest->ring_index) &&
	       lender_has_lent_to_nic(lender);
}

static void
set_reclaiming(struct lender *lender, int rings)
{
	vhost_device_pause(lender->device);
	lender->reclaiming = rings;
	lender->reclaiming_since_ms = loop_now_ms();
	if (awaits_nic(lender))
		lender_close_pool(lender, true);
	vhost_device_resume(lender->device);
}

bool
zero_copy_reclaim(struct lender *lender, int rings)
{
	if (lender->reclaiming != rings)
		set_reclaiming(lender, rings);
	if (rings == VHOST_NO_RING)
		return true;
	if (awaits_nic(lender) ||
	    (awaits_frames(lender) &&
	     loop_now_ms() - lender->reclaiming_since_ms < RECLAIM_PATIENCE_MS))
		return false;
	/* Resuming completes the buffers that have come back, and logs what the NIC wrote. */
	vhost_device_pause(lender->device);
	give_up_on_frames(lender);
	vhost_device_resume(lender->device);
	return true;
}

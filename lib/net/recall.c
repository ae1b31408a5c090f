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

#include "inbox.h"

#define RECALL_PATIENCE_MS 50

bool
book_awaits_loans(const struct book *book)
{
	for (size_t i = 0; i < RTE_DIM(book->loans); i++)
		if (vring_loan_is_out(&book->loans[i].state) && !book->loans[i].overdue)
			return true;
	return false;
}

static struct book *
recalled_book(const struct lender *lender, uint16_t pair, enum sluice_direction direction)
{
	const uint16_t ring = DIRECTIONS * pair + direction;

	return lender_is_recalling(lender, ring) ? lender->books[ring] : NULL;
}

static bool
awaits_loans(const struct lender *lender, enum sluice_direction direction)
{
	for (uint16_t pair = 0; pair < SLUICE_MAX_PAIRS; pair++) {
		const struct book *book = recalled_book(lender, pair, direction);

		if (book != NULL && book_awaits_loans(book))
			return true;
	}
	return false;
}

static void
give_up_on_frames(const struct lender *lender)
{
	for (uint16_t pair = 0; pair < SLUICE_MAX_PAIRS; pair++) {
		struct book *book = recalled_book(lender, pair, SLUICE_DEQUEUE);

		for (size_t i = 0; book != NULL && i < RTE_DIM(book->loans); i++)
			book->loans[i].overdue = true;
	}
}

static void
set_recalled(struct lender *lender, int rings)
{
	vhost_device_pause(&lender->port->device);
	lender->recalled = rings;
	lender->recalled_at_ms = loop_now_ms();
	if (awaits_loans(lender, SLUICE_ENQUEUE))
		inbox_recall(lender);
	vhost_device_resume(&lender->port->device);
}

bool
port_recall(struct vhost_device *device, int rings)
{
	struct lender *lender = port_of(device)->lender;

	if (lender == NULL)
		return true;
	if (lender->recalled != rings)
		set_recalled(lender, rings);
	if (rings == VHOST_NO_RING)
		return true;
	if (awaits_loans(lender, SLUICE_ENQUEUE) ||
	    (awaits_loans(lender, SLUICE_DEQUEUE) &&
	     loop_now_ms() - lender->recalled_at_ms < RECALL_PATIENCE_MS))
		return false;
	/* Resuming also puts unused receive buffers back on offer, and logs them as dirty. */
	vhost_device_pause(device);
	give_up_on_frames(lender);
	vhost_device_resume(device);
	return true;
}

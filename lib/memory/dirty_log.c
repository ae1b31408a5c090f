/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "dirty_log.h"

bool
dirty_log_mark(const struct mapping *log, uint64_t guest_address, uint64_t length)
{
	if (length == 0)
		return true;

	/* Summed as pages, which cannot wrap. */
	uint64_t first = guest_address / DIRTY_LOG_PAGE;
	uint64_t last = first + (guest_address % DIRTY_LOG_PAGE + length - 1) / DIRTY_LOG_PAGE;

	for (uint64_t page = first; page <= last; page++) {
		if (page / 8 >= log->size)
			return false;
		/*
		 * Pairs with the exchange by which the front end takes the bit before it copies the
		 * page. Skipping a bit that looks set would lose that order.
		 */
		__atomic_fetch_or((uint8_t *)log->data + page / 8, 1 << page % 8, __ATOMIC_RELEASE);
	}
	return true;
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Gathering a burst's dirty pages, and setting their bits 64 at a time. */

#include <limits.h>

#include <rte_debug.h>

#include "dirty_log.h"

#define GROUP_PAGES 64

/*
 * Set a group's bits in the log, and empty the group. Other rings and the front end write to the
 * same bytes, so the log is changed atomically (vhost-user, "Migration").
 *
 * The releases pair with the exchange by which the front end takes a bit before it copies the
 * page. Skipping a bit that looks set would lose that order.
 */
static void
flush_group(const struct mapping *log, struct dirty_group *group)
{
	const uint64_t offset = group->index * sizeof(group->pages);

	if (group->pages == 0)
		return;

	uint8_t *byte = (uint8_t *)log->data + offset;

	RTE_ASSERT(offset < log->size);
	/* The front end chooses the log's offset and size, so a whole word may not be there. */
	if ((uintptr_t)byte % sizeof(uint64_t) == 0 && log->size - offset >= sizeof(uint64_t))
		__atomic_fetch_or((uint64_t *)byte, group->pages, __ATOMIC_RELEASE);
	else
		for (uint64_t pages = group->pages; pages != 0; pages >>= CHAR_BIT)
			__atomic_fetch_or(byte++, (uint8_t)pages, __ATOMIC_RELEASE);
	group->pages = 0;
}

bool
dirty_log_mark(const struct mapping *log, struct dirty_pages *dirty, uint64_t guest_address,
	       uint64_t length)
{
	if (length == 0)
		return true;

	/* Summed as pages, which cannot wrap. */
	uint64_t first = guest_address / DIRTY_LOG_PAGE;
	uint64_t last = first + (guest_address % DIRTY_LOG_PAGE + length - 1) / DIRTY_LOG_PAGE;

	for (uint64_t page = first; page <= last; page++) {
		struct dirty_group *group = &dirty->groups[page / GROUP_PAGES % DIRTY_PAGES_GROUPS];

		if (page / CHAR_BIT >= log->size)
			return false;
		if (group->index != page / GROUP_PAGES) {
			flush_group(log, group);
			group->index = page / GROUP_PAGES;
		}
		group->pages |= UINT64_C(1) << page % GROUP_PAGES;
	}
	return true;
}

void
dirty_log_flush(const struct mapping *log, struct dirty_pages *dirty)
{
	for (int i = 0; i < DIRTY_PAGES_GROUPS; i++)
		flush_group(log, &dirty->groups[i]);
}

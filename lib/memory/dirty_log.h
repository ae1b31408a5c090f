/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The bitmap through which a migrating front end learns of our writes to guest memory. Bit n % 8
 * of byte n / 8 stands for guest physical page n (vhost-user, "Migration").
 *
 * Any number of threads may mark one log at once, each with a `struct dirty_pages` of its own.
 */

#ifndef SLUICE_MEMORY_DIRTY_LOG_H
#define SLUICE_MEMORY_DIRTY_LOG_H

#include "mapping.h"

/* Fixed by the protocol, whatever the page size of host or guest. */
#define DIRTY_LOG_PAGE 4096
/* Enough for 48-bit guest addresses. */
#define DIRTY_LOG_MAX_BYTES (UINT64_C(8) << 30)

#define DIRTY_PAGES_GROUPS 16

/* Marks gathered over a burst, since each costs an atomic write to the log. All zeros is none. */
struct dirty_pages {
	struct dirty_group {
		uint64_t index; /* The group covers the 64 pages from 64 * index on. */
		uint64_t pages; /* A bit for each that is not yet in the log. */
	} groups[DIRTY_PAGES_GROUPS];
};

/*
 * Note the pages of bytes that have already been written. Return false if the log is too small
 * for some of them; the rest are still noted.
 */
bool dirty_log_mark(const struct mapping *log, struct dirty_pages *dirty, uint64_t guest_address,
		    uint64_t length);

/* Put all that was noted into the log. A burst must, before it returns or the log changes. */
void dirty_log_flush(const struct mapping *log, struct dirty_pages *dirty);

#endif /* SLUICE_MEMORY_DIRTY_LOG_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The bitmap through which a migrating front end learns of our writes to guest memory. */

#ifndef SLUICE_MEMORY_DIRTY_LOG_H
#define SLUICE_MEMORY_DIRTY_LOG_H

#include "mapping.h"

#define DIRTY_LOG_PAGE 4096
/* Enough for 48-bit guest addresses. */
#define DIRTY_LOG_MAX_BYTES (UINT64_C(8) << 30)

#define DIRTY_PAGES_GROUPS 16

/* Marks gathered over a burst, since each costs an atomic write to the log. All zeros is none. */
struct dirty_pages {
	struct dirty_group {
		uint64_t index; /* Of 64 pages. */
		uint64_t pages;
	} groups[DIRTY_PAGES_GROUPS];
};

/*
 * Note the pages of bytes that have already been written. Return false if the log is too small
 * for some of them; the rest are still noted.
 */
bool dirty_log_mark(const struct mapping *log, struct dirty_pages *dirty, uint64_t guest_address,
		    uint64_t length);

/* Make sure that all that was noted is in the log. */
void dirty_log_flush(const struct mapping *log, struct dirty_pages *dirty);

#endif /* SLUICE_MEMORY_DIRTY_LOG_H */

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

/*
 * Mark the pages of bytes that have already been written. Return false if the log is too small
 * for some of them; the rest are still marked.
 */
bool dirty_log_mark(const struct mapping *log, uint64_t guest_address, uint64_t length);

#endif /* SLUICE_MEMORY_DIRTY_LOG_H */

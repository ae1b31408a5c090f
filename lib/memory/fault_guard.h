/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Survive SIGBUS in memory that a peer controls.
 *
 * A peer can shrink a file that we have mapped, and hugetlbfs can run out of pages. The handler
 * then lays private zero pages over the whole guarded range and lets the access run again, so code
 * that touches guest memory needs no checks: it already copes with any contents. Every other
 * SIGBUS goes to the application; see sigbus.h.
 *
 * Any thread may call these functions.
 */

#ifndef SLUICE_MEMORY_FAULT_GUARD_H
#define SLUICE_MEMORY_FAULT_GUARD_H

#include <stdbool.h>
#include <stddef.h>

struct fault_guard;

/* Guard whole mapped pages. A fault signals the eventfd `alarm_fd`. NULL if no guard is left. */
struct fault_guard *fault_guard_add(void *start, size_t length, size_t page_size, int alarm_fd);

/* Go on guarding the range, but signal nothing. */
void fault_guard_disarm(struct fault_guard *guard);

/* Call this before unmapping the range, once nothing touches it. */
void fault_guard_remove(struct fault_guard *guard);

/* Whether a fault in the range has been absorbed. */
bool fault_guard_tripped(const struct fault_guard *guard);

#endif /* SLUICE_MEMORY_FAULT_GUARD_H */

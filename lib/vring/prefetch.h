/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Asking for cache lines, which the guest's core usually holds, ahead of their use. */

#ifndef SLUICE_VRING_PREFETCH_H
#define SLUICE_VRING_PREFETCH_H

#include <stdbool.h>
#include <stdint.h>

#include <rte_common.h>
#include <rte_prefetch.h>

/* How far into a buffer its frame usually starts. */
#define PREFETCH_HEADER 12

static __rte_always_inline void
prefetch_line(const void *address, bool for_writing)
{
	if (!for_writing) {
		rte_prefetch0(address);
		return;
	}
#ifdef RTE_ARCH_X86
	/* The baseline target lacks the instruction, but CPUs that do treat it as a no-op. */
	asm volatile("prefetchw (%0)" : : "r"(address));
#else
	__builtin_prefetch(address, 1);
#endif
}

/*
 * The start of a buffer of `length` bytes: its header, and the first lines of its frame. Some
 * drivers give the header a line of its own, which is worth leaving with the guest.
 */
static __rte_always_inline void
prefetch_start(const char *buffer, uint32_t length, bool header_is_read, bool for_writing)
{
	const uint32_t first_line_end = PREFETCH_HEADER + RTE_CACHE_LINE_SIZE;

	prefetch_line(buffer + PREFETCH_HEADER, for_writing);
	prefetch_line(buffer + first_line_end - 1, for_writing);
	if (header_is_read)
		prefetch_line(buffer, false);
	/* A receive buffer's length says nothing of the frame's. */
	if (!for_writing && length > first_line_end)
		prefetch_line(buffer + RTE_MIN(length, first_line_end + RTE_CACHE_LINE_SIZE) - 1,
			      false);
}

#endif /* SLUICE_VRING_PREFETCH_H */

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
 * The start of a buffer: its header, and its frame's first 64 bytes wherever those fall. Some
 * drivers give the header a line of its own, which is worth leaving with the guest.
 */
static __rte_always_inline void
prefetch_start(const char *buffer, bool header_is_read, bool for_writing)
{
	prefetch_line(buffer + PREFETCH_HEADER, for_writing);
	prefetch_line(buffer + PREFETCH_HEADER + RTE_CACHE_LINE_SIZE - 1, for_writing);
	if (header_is_read)
		prefetch_line(buffer, false);
}

/* The lines after that, as far as it helps. The CPU follows a longer copy by itself. */
static __rte_always_inline void
prefetch_rest(const char *start, uint32_t length, bool for_writing)
{
	const uint32_t end = RTE_MIN(length, 2048u);

	for (uint32_t at = RTE_CACHE_LINE_SIZE; at < end; at += RTE_CACHE_LINE_SIZE)
		prefetch_line(start + at, for_writing);
	prefetch_line(start + end - 1, for_writing);
}

#endif /* SLUICE_VRING_PREFETCH_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Asking for cache lines, which the guest's core usually holds, ahead of their use. */

#ifndef SLUICE_VRING_PREFETCH_H
#define SLUICE_VRING_PREFETCH_H

#include <stdbool.h>
#include <stdint.h>

#include <rte_common.h>

/* How far into a buffer its frame usually starts. */
#define PREFETCH_HEADER 12

static __rte_always_inline void
prefetch_line(const void *address, bool for_writing)
{
	if (!for_writing) {
		/* Unlike rte_prefetch0(), this lets the instruction work out its own address. */
		__builtin_prefetch(address);
		return;
	}
#ifdef RTE_ARCH_X86
	/* The baseline target lacks the instruction, but CPUs that do treat it as a no-op. */
	asm volatile("prefetchw %0" : : "m"(*(const char *)address));
#else
	__builtin_prefetch(address, 1);
#endif
}

/*
 * The start of a buffer of `length` bytes: its header, and all of a short frame. Some
 * drivers give the header a line of its own, which is left with the guest unless it is wanted.
 */
static __rte_always_inline void
prefetch_start(const char *buffer, size_t length, bool with_header, bool for_writing)
{
	/* A header is written only if it changes, and the buffer's length is not the frame's. */
	if (for_writing) {
		prefetch_line(buffer + PREFETCH_HEADER, true);
		prefetch_line(buffer + PREFETCH_HEADER + RTE_CACHE_LINE_SIZE - 1, true);
		prefetch_line(buffer, false);
		return;
	}

	const char *first = buffer + (with_header ? 0 : PREFETCH_HEADER);

	prefetch_line(first, false);
	prefetch_line(first + RTE_CACHE_LINE_SIZE - 1, false);
	prefetch_line(buffer + length - 1, false);
}

#endif /* SLUICE_VRING_PREFETCH_H */

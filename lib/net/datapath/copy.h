/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Copying frames with vectors of a width that is chosen at run time.
 *
 * The width is a constant in each routine, and the compiler's generic vectors become whatever
 * instructions that routine's target has. No byte outside the range is read or written.
 */

#ifndef SLUICE_NET_COPY_H
#define SLUICE_NET_COPY_H

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include <rte_atomic.h>
#include <rte_branch_prediction.h>
#include <rte_common.h>

enum vector_width {
	VECTOR_NONE,
	VECTOR_128,
#ifdef RTE_ARCH_X86
	VECTOR_256,
	VECTOR_512,
#endif
	VECTOR_WIDTHS,
};

/* Expand `each(width, attributes)` for every width. */
#ifdef RTE_ARCH_X86
#define FOR_EACH_WIDTH(each) \
	each(VECTOR_NONE, ) each(VECTOR_128, ) each(VECTOR_256, __attribute__((target("avx2")))) \
		each(VECTOR_512, __attribute__((target("avx512f,avx512bw,avx512vl"))))
#else
#define FOR_EACH_WIDTH(each) each(VECTOR_NONE, ) each(VECTOR_128, )
#endif

#define COPY_BLOCK 64

#define COPY_AS_VECTORS(to, from, size, bytes) \
	do { \
		typedef char vector __attribute__((vector_size(bytes), aligned(1), may_alias)); \
		for (unsigned int at = 0; at < (size); at += (bytes)) \
			*(vector *)((to) + at) = *(const vector *)((from) + at); \
	} while (0)

/* `size` is a constant power of two. */
static __rte_always_inline void
copy_fixed(char *to, const char *from, unsigned int size, enum vector_width width)
{
	const unsigned int widest = RTE_MIN(size, 8u << width);

	if (widest == 64)
		COPY_AS_VECTORS(to, from, size, 64);
	else if (widest == 32)
		COPY_AS_VECTORS(to, from, size, 32);
	else if (widest == 16)
		COPY_AS_VECTORS(to, from, size, 16);
	else if (widest == 8)
		COPY_AS_VECTORS(to, from, size, 8);
	else
		memcpy(to, from, size);
}

/* Copy between `size` and twice `size` bytes, as two parts that may overlap. */
static __rte_always_inline void
copy_ends(char *to, const char *from, size_t length, unsigned int size, enum vector_width width)
{
	copy_fixed(to, from, size, width);
	copy_fixed(to + length - size, from + length - size, size, width);
}

static __rte_always_inline void
copy_short(char *to, const char *from, uint32_t length, enum vector_width width)
{
	if (length >= 16)
		copy_ends(to, from, length, 16, width);
	else if (length >= 8)
		copy_ends(to, from, length, 8, width);
	else if (length >= 4)
		copy_ends(to, from, length, 4, width);
	else if (length >= 2)
		copy_ends(to, from, length, 2, width);
	else if (length == 1)
		*to = *from;
}

static __rte_always_inline void
copy_bytes(char *to, const char *from, size_t length, enum vector_width width)
{
	if (likely(length <= COPY_BLOCK)) {
		if (likely(length >= COPY_BLOCK / 2))
			copy_ends(to, from, length, COPY_BLOCK / 2, width);
		else
			copy_short(to, from, length, width);
		return;
	}
	copy_ends(to, from, length, COPY_BLOCK, width);
	if (length <= 2 * COPY_BLOCK)
		return;
	/* Between the ends, each store fills one cache line. */
	for (uint32_t at = COPY_BLOCK - (uintptr_t)to % COPY_BLOCK; at < length - COPY_BLOCK;
	     at += COPY_BLOCK) {
		copy_fixed(to + at, from + at, COPY_BLOCK, width);
		/* Or the compiler makes a call to memcpy() of the loop. */
		rte_compiler_barrier();
	}
}

/* Jobs of much the same length let the lines of one be fetched while another is copied. */
#define LONGEST_JOB 2048u
/* Shorter jobs have too few whole lines to gain from non-temporal stores. */
#define SHORTEST_STREAMED 512u

#ifdef RTE_ARCH_X86
#define CAN_STREAM true
#else
#define CAN_STREAM false
#endif

/* A copy that has been put off, to be done with others. */
struct copy_job {
	char *to;
	const char *from;
	uint32_t length;
};

/*
 * Do copies in turn, fetching their lines at a steady distance ahead. With `streaming`, long ones
 * use non-temporal stores, which put the bytes in memory and in no cache.
 */
void copy_jobs(const struct copy_job *jobs, uint32_t count, enum vector_width width,
	       bool streaming);

/* The widest vectors that both the CPU and EAL's limit allow. */
enum vector_width vector_width_choose(void);

#endif /* SLUICE_NET_COPY_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <rte_vect.h>

#include "copy.h"
#include "prefetch.h"

/* Enough to cover the time that a line takes to come from memory or another core. */
#define BYTES_AHEAD 4096

/* Constants that specialise the one body. */
struct copy_style {
	enum vector_width width;
	bool streaming;
};

/* Fill the cache line at `to` without first taking it from whichever core has it. */
static __rte_always_inline void
stream_line(char *to, const char *from, enum vector_width width __rte_unused)
{
#ifdef RTE_ARCH_X86
	for (size_t at = 0; at < COPY_BLOCK; at += sizeof(__m128i))
		_mm_stream_si128((__m128i *)(to + at),
				 _mm_loadu_si128((const __m128i *)(from + at)));
#else
	copy_fixed(to, from, COPY_BLOCK, width);
#endif
}

static __rte_always_inline void
copy_line(char *to, const char *from, struct copy_style style)
{
	if (style.streaming)
		stream_line(to, from, style.width);
	else
		copy_fixed(to, from, COPY_BLOCK, style.width);
	/* Or the compiler makes a call to memcpy() of the loop. */
	rte_compiler_barrier();
}

static __rte_always_inline bool
is_streamed(struct copy_job job, struct copy_style style)
{
	return style.streaming && job.length >= SHORTEST_STREAMED;
}

static __rte_always_inline void
ask_for_line(struct copy_job job, size_t at, bool streamed)
{
	prefetch_line(job.from + at, false);
	if (!streamed)
		prefetch_line(job.to + at, true);
}

/* Ask for the lines of a job from offset `at` on. */
static __rte_always_inline void
ask_for_rest(struct copy_job job, size_t at, struct copy_style style)
{
	const bool streamed = is_streamed(job, style);

	for (; at < job.length; at += COPY_BLOCK)
		ask_for_line(job, at, streamed);
	/* Whole steps can miss the last line, and partial lines are never streamed. */
	ask_for_line(job, job.length - 1,
		     streamed && (uintptr_t)(job.to + job.length) % COPY_BLOCK == 0);
	if (streamed && (uintptr_t)job.to % COPY_BLOCK != 0)
		prefetch_line(job.to, true);
}

/* Copy one job while asking for as many lines of a `later` one. Return how far that got. */
static __rte_always_inline size_t
copy_job_beside(struct copy_job job, struct copy_job later, struct copy_style style)
{
	if (job.length <= 2 * COPY_BLOCK || style.streaming != is_streamed(job, style)) {
		copy_bytes(job.to, job.from, job.length, style.width);
		return 0;
	}

	/* Between the job's ends, each store fills one cache line. */
	const size_t lead = -(uintptr_t)job.to % COPY_BLOCK;
	const size_t middle = RTE_ALIGN_FLOOR(job.length - lead, COPY_BLOCK);
	const size_t both = style.streaming == is_streamed(later, style) ?
				    RTE_MIN(middle, (size_t)later.length) :
				    0;
	char *to = job.to + lead;
	const char *from = job.from + lead;
	size_t at = 0;

	if (style.streaming) {
		/* An ordinary store to a line that is streamed would bring it here after all. */
		copy_bytes(job.to, job.from, lead, style.width);
		copy_bytes(to + middle, from + middle, (job.length - lead) % COPY_BLOCK,
			   style.width);
	} else {
		copy_ends(job.to, job.from, job.length, COPY_BLOCK, style.width);
	}
	for (; at < both; at += COPY_BLOCK) {
		ask_for_line(later, at, style.streaming);
		copy_line(to + at, from + at, style);
	}

	const size_t asked = at;

	for (; at < middle; at += COPY_BLOCK)
		copy_line(to + at, from + at, style);
	return asked;
}

static __rte_always_inline void
run_jobs(const struct copy_job *jobs, uint32_t count, struct copy_style style)
{
	const struct copy_job *const end = jobs + count, *later = jobs;

	for (uint32_t asked = 0; asked < BYTES_AHEAD && later < end; asked += later++->length)
		ask_for_rest(*later, 0, style);
	for (; later < end; later++, jobs++)
		ask_for_rest(*later, copy_job_beside(*jobs, *later, style), style);
	for (; jobs < end; jobs++)
		copy_job_beside(*jobs, (struct copy_job){0}, style);
	/*
	 * The release store that completes a buffer does not order non-temporal ones. This pairs
	 * with the driver's barrier between reading the used ring and reading the buffer.
	 */
	if (style.streaming)
		rte_wmb();
}

#define DEFINE_RUN_JOBS(width, attributes) \
	static attributes void run_jobs_##width(const struct copy_job *jobs, uint32_t count, \
						bool streaming) \
	{ \
		if (streaming) \
			run_jobs(jobs, count, (struct copy_style){width, true}); \
		else \
			run_jobs(jobs, count, (struct copy_style){width, false}); \
	}
#define LIST_RUN_JOBS(width, attributes) [width] = run_jobs_##width,

FOR_EACH_WIDTH(DEFINE_RUN_JOBS)

void
copy_jobs(const struct copy_job *jobs, uint32_t count, enum vector_width width, bool streaming)
{
	static void (*const routines[])(const struct copy_job *jobs, uint32_t count,
					bool streaming) = {FOR_EACH_WIDTH(LIST_RUN_JOBS)};

	routines[width](jobs, count, streaming);
}

enum vector_width
vector_width_choose(void)
{
	const uint16_t allowed = rte_vect_get_max_simd_bitwidth();

#ifdef RTE_ARCH_X86
	/* DPDK's flags describe the CPU. The compiler's also ask whether the kernel agrees. */
	if (allowed >= RTE_VECT_SIMD_512 && __builtin_cpu_supports("avx512f") &&
	    __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl"))
		return VECTOR_512;
	if (allowed >= RTE_VECT_SIMD_256 && __builtin_cpu_supports("avx2"))
		return VECTOR_256;
#endif
	return allowed >= RTE_VECT_SIMD_128 ? VECTOR_128 : VECTOR_NONE;
}

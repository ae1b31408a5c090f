/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <rte_vect.h>

#include "copy.h"
#include "prefetch.h"

/* Enough to cover the time that a line takes to come from memory or another core. */
#define BYTES_AHEAD 4096

/* What is left of the job whose lines are being asked for. */
struct prefetcher {
	const struct copy_job *next, *end;
	const char *to, *from;
	uint32_t left; /* A multiple of COPY_BLOCK. */
};

static __rte_always_inline void
ask_for(const char *to, const char *from)
{
	prefetch_line(from, false);
	prefetch_line(to, true);
}

/* Return how many of `wanted` bytes the prefetcher can cover in one stretch: 0 after the last job.
 */
static __rte_always_inline uint32_t
prefetcher_stretch(struct prefetcher *prefetcher, uint32_t wanted)
{
	if (prefetcher->left == 0 && prefetcher->next != prefetcher->end) {
		const struct copy_job job = *prefetcher->next++;

		prefetcher->to = job.to;
		prefetcher->from = job.from;
		prefetcher->left = RTE_ALIGN_CEIL(job.length, COPY_BLOCK);
		/* Whole steps can miss the last line of a range that is not aligned. */
		ask_for(job.to + job.length - 1, job.from + job.length - 1);
	}
	return RTE_MIN(wanted, prefetcher->left);
}

/* Move the prefetcher on by `length` bytes, a multiple of COPY_BLOCK, perhaps copying as many. */
static __rte_always_inline void
advance(struct prefetcher *prefetcher, char *to, const char *from, uint32_t length, bool copying,
	enum vector_width width)
{
	for (uint32_t stretch; length > 0 && (stretch = prefetcher_stretch(prefetcher, length)) > 0;
	     length -= stretch) {
		for (size_t at = 0; at < stretch; at += COPY_BLOCK) {
			ask_for(prefetcher->to + at, prefetcher->from + at);
			if (copying)
				copy_fixed(to + at, from + at, COPY_BLOCK, width);
		}
		prefetcher->to += stretch;
		prefetcher->from += stretch;
		prefetcher->left -= stretch;
		to += stretch;
		from += stretch;
	}
	if (copying && length > 0)
		copy_bytes(to, from, length, width);
}

static __rte_always_inline void
run_jobs(const struct copy_job *jobs, uint32_t count, enum vector_width width)
{
	struct prefetcher prefetcher = {.next = jobs, .end = jobs + count};
	advance(&prefetcher, jobs->to, jobs->from, BYTES_AHEAD, false, width);
	for (const struct copy_job *job = jobs; job < jobs + count; job++) {
		/* Between its ends, each store fills one cache line. */
		const uint32_t lead = -(uintptr_t)job->to % COPY_BLOCK;
		const uint32_t middle = job->length > 2 * COPY_BLOCK ?
						RTE_ALIGN_FLOOR(job->length - lead, COPY_BLOCK) :
						0;

		advance(&prefetcher, job->to, job->from,
			RTE_ALIGN_CEIL(job->length, COPY_BLOCK) - middle, false, width);
		if (middle == 0) {
			copy_bytes(job->to, job->from, job->length, width);
			continue;
		}
		copy_ends(job->to, job->from, job->length, COPY_BLOCK, width);
		advance(&prefetcher, job->to + lead, job->from + lead, middle, true, width);
	}
}

#define DEFINE_RUN_JOBS(width, attributes) \
	static attributes void run_jobs_##width(const struct copy_job *jobs, uint32_t count) \
	{ \
		run_jobs(jobs, count, width); \
	}
#define LIST_RUN_JOBS(width, attributes) [width] = run_jobs_##width,

FOR_EACH_WIDTH(DEFINE_RUN_JOBS)

void
copy_jobs(const struct copy_job *jobs, uint32_t count, enum vector_width width)
{
	static void (*const routines[])(const struct copy_job *jobs,
					uint32_t count) = {FOR_EACH_WIDTH(LIST_RUN_JOBS)};

	routines[width](jobs, count);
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

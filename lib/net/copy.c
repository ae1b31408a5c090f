/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <rte_vect.h>

#include "copy.h"
#include "prefetch.h"

/* Enough to cover the time that a line takes to come from memory or another core. */
#define LINES_AHEAD 32

/* The place in a list of jobs up to which lines have been asked for. */
struct scout {
	const struct copy_job *job, *end;
	uint32_t at;
};

static __rte_always_inline void
scout_line(struct scout *scout)
{
	const struct copy_job *job = scout->job;

	if (job == scout->end)
		return;
	if (unlikely(scout->at >= job->length)) {
		scout->at = job->length - 1;
		scout->job++;
	}
	prefetch_line(job->from + scout->at, false);
	prefetch_line(job->to + scout->at, true);
	scout->at = scout->job == job ? scout->at + COPY_BLOCK : 0;
}

static __rte_always_inline void
run_jobs(const struct copy_job *jobs, uint32_t count, enum vector_width width)
{
	struct scout scout = {jobs, jobs + count, 0};

	for (int i = 0; i < LINES_AHEAD; i++)
		scout_line(&scout);
	for (uint32_t i = 0; i < count; i++) {
		const struct copy_job job = jobs[i];
		uint32_t at = -(uintptr_t)job.to % COPY_BLOCK;

		scout_line(&scout);
		scout_line(&scout);
		if (job.length <= 2 * COPY_BLOCK) {
			copy_bytes(job.to, job.from, job.length, width);
			continue;
		}
		copy_fixed(job.to, job.from, COPY_BLOCK, width);
		for (; at < job.length - COPY_BLOCK; at += COPY_BLOCK) {
			scout_line(&scout);
			copy_fixed(job.to + at, job.from + at, COPY_BLOCK, width);
		}
		at = job.length - COPY_BLOCK;
		copy_fixed(job.to + at, job.from + at, COPY_BLOCK, width);
	}
}

#define DEFINE_COPIER(width, attributes) \
	static attributes void copy_##width(char *to, const char *from, uint32_t length) \
	{ \
		copy_bytes(to, from, length, width); \
	} \
	static attributes void copy_jobs_##width(const struct copy_job *jobs, uint32_t count) \
	{ \
		run_jobs(jobs, count, width); \
	}
#define LIST_COPIER(width, attributes) [width] = {copy_##width, copy_jobs_##width},

FOR_EACH_WIDTH(DEFINE_COPIER)

struct copier
copier_for(enum vector_width width)
{
	static const struct copier copiers[] = {FOR_EACH_WIDTH(LIST_COPIER)};

	return copiers[width];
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

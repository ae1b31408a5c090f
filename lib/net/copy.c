/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <rte_vect.h>

#include "copy.h"

#define DEFINE_COPY(width, attributes) \
	static attributes void copy_##width(char *to, const char *from, uint32_t length) \
	{ \
		copy_bytes(to, from, length, width); \
	}
#define LIST_COPY(width, attributes) [width] = copy_##width,

FOR_EACH_WIDTH(DEFINE_COPY)

copy_function *
copy_function_for(enum vector_width width)
{
	static copy_function *const functions[] = {FOR_EACH_WIDTH(LIST_COPY)};

	return functions[width];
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

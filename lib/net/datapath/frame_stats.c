/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "frame_stats.h"

#define ONE(counter) (UINT64_C(1) << (SLUICE_SIZE_##counter - SLUICE_SIZE_UNDER_64) * CHAR_BIT)

const uint64_t frame_stats_steps[RTE_ETHER_MAX_LEN + 2] = {
	[0 ... 63] = ONE(UNDER_64),	  [64] = ONE(64),
	[65 ... 127] = ONE(65_127),	  [128 ... 255] = ONE(128_255),
	[256 ... 511] = ONE(256_511),	  [512 ... 1023] = ONE(512_1023),
	[1024 ... 1518] = ONE(1024_1518), [1519] = ONE(1519_MAX),
};

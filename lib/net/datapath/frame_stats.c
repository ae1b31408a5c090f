/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "frame_stats.h"

const uint8_t frame_stats_shifts[RTE_ETHER_MAX_LEN + 2] = {
	[0 ... 63] = 0,	      [64] = 8,		  [65 ... 127] = 16,
	[128 ... 255] = 24,   [256 ... 511] = 32, [512 ... 1023] = 40,
	[1024 ... 1518] = 48, [1519] = 56,
};

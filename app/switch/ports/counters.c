/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "counters.h"

_Atomic uint64_t (*counter_tables[RTE_MAX_LCORE])[COUNTERS];

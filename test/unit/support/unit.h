/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* cmocka, with the headers that it expects its users to include first. */

#ifndef SUPPORT_UNIT_H
#define SUPPORT_UNIT_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "env.h"

/* Repeat a block with the seeds 1 to `count`. */
#define FOR_SEEDS(count) for (uint64_t seed = 1; seed <= (count) && (random_seed(seed), 1); seed++)

#endif /* SUPPORT_UNIT_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef TAKE_TURNS_CLOCK_H
#define TAKE_TURNS_CLOCK_H

/* Conversions for the time-stamp counter. */

#include <rte_cycles.h>

/* Only a failure waits this long. */
#define PATIENCE_SECONDS 30

/* The counter's value `seconds` from now. */
static inline uint64_t
tsc_after(double seconds)
{
	return rte_rdtsc() + (uint64_t)(seconds * (double)rte_get_tsc_hz());
}

/* Nanoseconds for each of `count` things that took `cycles` in all, or 0 if there were none. */
static inline double
ns_each(uint64_t cycles, uint64_t count)
{
	return count != 0 ? 1e9 * (double)cycles / (double)rte_get_tsc_hz() / (double)count : 0;
}

/* Millions of frames a second. */
static inline double
mpps(uint64_t cycles, uint64_t frames)
{
	return frames != 0 ? 1e3 / ns_each(cycles, frames) : 0;
}

#endif /* TAKE_TURNS_CLOCK_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The clocks: TSC cycles for the forwarding cores, and milliseconds for the main thread. */

#ifndef SWITCH_CLOCK_H
#define SWITCH_CLOCK_H

#include <stdint.h>
#include <time.h>

#include <rte_cycles.h>

static inline uint64_t
microseconds_to_cycles(uint64_t microseconds)
{
	return rte_get_tsc_hz() / US_PER_S * microseconds;
}

static inline uint64_t
monotonic_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * MS_PER_S + now.tv_nsec / (NS_PER_S / MS_PER_S);
}

#endif /* SWITCH_CLOCK_H */

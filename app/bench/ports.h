/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef BENCH_PORTS_H
#define BENCH_PORTS_H

#include <stdbool.h>
#include <stdint.h>

#include <rte_cycles.h>
#include <rte_mempool.h>

#define RING_SIZE 1024

/* Start every ethdev port with `queues` queue pairs and return their mbuf pool, or exit. */
struct rte_mempool *start_ports(uint16_t queues, bool checksum_offload);

/* The value of the time-stamp counter `seconds` from now. */
static inline uint64_t
tsc_after(double seconds)
{
	return rte_rdtsc() + (uint64_t)(seconds * (double)rte_get_tsc_hz());
}

static inline double
tsc_to_ns(double cycles)
{
	return cycles * 1e9 / (double)rte_get_tsc_hz();
}

#endif /* BENCH_PORTS_H */

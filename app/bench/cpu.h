/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef BENCH_CPU_H
#define BENCH_CPU_H

/* Pinning, the clock, and the cost of passing a cache line between two CPUs. It needs no EAL. */

#include <err.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <time.h>

#include "number.h"

enum {
	LINE_PROBE_TRIPS = 200
};

/* One line, which two threads write in turn. Nothing else may share its prefetch pair. */
struct line_probe {
	_Alignas(128) atomic_uint count;
};

static inline double
seconds_now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

/* Keep a thread on the CPU that a command-line argument names, or exit. */
static inline void
pin_thread(pthread_t thread, const char *cpu)
{
	cpu_set_t set;

	CPU_ZERO(&set);
	CPU_SET((int)parse_number("A CPU", cpu, 0, CPU_SETSIZE - 1), &set);
	if (pthread_setaffinity_np(thread, sizeof(set), &set) != 0)
		errx(EXIT_FAILURE, "cannot run on CPU %s", cpu);
}

/* The count carries no other data, so it needs no ordering. */
static inline void
line_probe_write(struct line_probe *probe, unsigned int count)
{
	atomic_store_explicit(&probe->count, count, memory_order_relaxed);
}

static inline void
line_probe_await(struct line_probe *probe, unsigned int count)
{
	while (atomic_load_explicit(&probe->count, memory_order_relaxed) != count)
		continue;
}

/* The other thread's part in one line_probe_ns(). */
static inline void
line_probe_answer(struct line_probe *probe)
{
	for (unsigned int trip = 0; trip <= LINE_PROBE_TRIPS; trip++) {
		line_probe_await(probe, 2 * trip + 1);
		line_probe_write(probe, 2 * trip + 2);
	}
}

/* Return the time from a store on one CPU until the other has seen it: half a round trip. */
static inline double
line_probe_ns(struct line_probe *probe)
{
	double start = 0;

	for (unsigned int trip = 0; trip <= LINE_PROBE_TRIPS; trip++) {
		line_probe_write(probe, 2 * trip + 1);
		line_probe_await(probe, 2 * trip + 2);
		/* The first trip only shows that the other thread has arrived. */
		if (trip == 0)
			start = seconds_now();
	}
	return (seconds_now() - start) * 1e9 / (2 * LINE_PROBE_TRIPS);
}

#endif /* BENCH_CPU_H */

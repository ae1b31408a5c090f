/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Handing jobs to the guests' lcore. */

#include "guest_core.h"

#include <stdatomic.h>

#include <rte_common.h>
#include <rte_launch.h>
#include <rte_lcore.h>

#include "cpu.h"

/* Each side's releasing store of `job` pairs with the other's acquiring load. */
static struct {
	guest_job *_Atomic job;
	void *arg;
	atomic_bool asleep;
	/* On a line of its own, since the main lcore may be watching `job`. */
	atomic_bool stopping __rte_cache_aligned;
} order __rte_cache_aligned;

static int
serve(void *unused __rte_unused)
{
	while (!atomic_load_explicit(&order.asleep, memory_order_relaxed)) {
		guest_job *job = atomic_load_explicit(&order.job, memory_order_acquire);

		if (job == NULL)
			continue;
		job(order.arg);
		atomic_store_explicit(&order.job, NULL, memory_order_release);
	}
	return 0;
}

void
guest_core_wake(void)
{
	atomic_store(&order.asleep, false);
	rte_eal_mp_remote_launch(serve, NULL, SKIP_MAIN);
}

void
guest_core_sleep(void)
{
	atomic_store(&order.asleep, true);
	rte_eal_mp_wait_lcore();
}

void
guest_core_start(guest_job *job, void *arg)
{
	order.arg = arg;
	atomic_store_explicit(&order.job, job, memory_order_release);
}

bool
guest_core_done(void)
{
	return atomic_load_explicit(&order.job, memory_order_acquire) == NULL;
}

void
guest_core_wait(void)
{
	while (!guest_core_done())
		continue;
}

void
guest_core_stop(void)
{
	atomic_store(&order.stopping, true);
	guest_core_wait();
	atomic_store(&order.stopping, false);
}

bool
guest_core_stopping(void)
{
	return atomic_load_explicit(&order.stopping, memory_order_relaxed);
}

static void
answer_probe(void *probe)
{
	line_probe_answer(probe);
}

double
guest_core_line_ns(void)
{
	static struct line_probe probe;

	guest_core_start(answer_probe, &probe);

	double ns = line_probe_ns(&probe);

	guest_core_wait();
	return ns;
}

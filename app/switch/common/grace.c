/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "grace.h"

#include <unistd.h>

#include <rte_malloc.h>

#include "report.h"

struct rte_rcu_qsbr *grace;

int
grace_init(void)
{
	grace = rte_zmalloc(NULL, rte_rcu_qsbr_get_memsize(RTE_MAX_LCORE), 0);
	if (grace == NULL || rte_rcu_qsbr_init(grace, RTE_MAX_LCORE) != 0)
		return fail("cannot set up the cores: EAL is out of memory");
	return 0;
}

void
grace_wait(void)
{
	const uint64_t token = rte_rcu_qsbr_start(grace);

	while (!rte_rcu_qsbr_check(grace, token, false))
		usleep(10);
}

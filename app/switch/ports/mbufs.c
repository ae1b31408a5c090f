/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "mbufs.h"

#include <stdio.h>

#include <rte_errno.h>
#include <rte_lcore.h>
#include <rte_mbuf.h>
#include <rte_mbuf_pool_ops.h>

#include <sluice.h>

#include "common/report.h"
#include "common/settings.h"

enum {
	CACHE_SIZE = 256,
	MBUFS_PER_FRAME = SLUICE_MAX_FRAME / RTE_MBUF_DEFAULT_DATAROOM + 1,
	/* For ports attached later and larger bursts. */
	SPARE = 16384,
};

static struct rte_mempool *pools[RTE_MAX_NUMA_NODES];
static struct rte_mempool *first_pool;

/* A core can hold a burst of the longest frames and a flooded copy of it, beside its cache. */
static unsigned int
in_flight(unsigned int cores, unsigned int burst)
{
	return cores * 2 * burst * MBUFS_PER_FRAME + (cores + 1) * 2 * CACHE_SIZE;
}

unsigned int
mbufs_wanted(unsigned int cores, unsigned int reserved)
{
	if (settings.mbufs != 0)
		return settings.mbufs;
	return in_flight(cores, settings.burst) + reserved + SPARE;
}

static struct rte_mempool *
create_pool(int node, unsigned int size)
{
	char name[RTE_MEMPOOL_NAMESIZE];

	snprintf(name, sizeof(name), "switch_mbufs_%d", node);
	return rte_pktmbuf_pool_create(name, size, CACHE_SIZE, 0, RTE_MBUF_DEFAULT_BUF_SIZE, node);
}

int
mbufs_create(unsigned int reserved)
{
	const unsigned int size = mbufs_wanted(rte_lcore_count() - 1, reserved);
	unsigned int lcore;

	RTE_LCORE_FOREACH_WORKER(lcore) {
		const unsigned int node = rte_lcore_to_socket_id(lcore);

		if (node >= RTE_MAX_NUMA_NODES || pools[node] != NULL)
			continue;
		pools[node] = create_pool((int)node, size);
		if (first_pool == NULL)
			first_pool = pools[node];
	}
	/* The cores may span nodes, or have no memory on theirs. */
	if (first_pool == NULL)
		first_pool = create_pool(SOCKET_ID_ANY, size);
	/* DPDK says the same of a pool that is smaller than its cache. */
	if (first_pool == NULL && rte_errno == EINVAL && size >= 2 * CACHE_SIZE)
		return fail(
			"DPDK has no mempool driver '%s'; install its library, or load it with -d",
			rte_mbuf_best_mempool_ops());
	if (first_pool == NULL)
		return fail("cannot allocate %u mbufs: %s; give EAL more memory (-m, or hugepages) "
			    "or lower --total-num-mbufs",
			    size, rte_strerror(rte_errno));
	return mbufs_check(settings.burst, reserved);
}

struct rte_mempool *
mbufs_pool(int node)
{
	if (node >= 0 && node < RTE_MAX_NUMA_NODES && pools[node] != NULL)
		return pools[node];
	return first_pool;
}

int
mbufs_check(unsigned int burst, unsigned int reserved)
{
	unsigned int needed = in_flight(rte_lcore_count() - 1, burst) + reserved;

	if (needed <= first_pool->size)
		return 0;
	return fail("these ports and bursts of %u can hold %u mbufs, and there are %u; start the "
		    "switch with --total-num-mbufs=%u",
		    burst, needed, first_pool->size, needed);
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A ring's statistics, under librte_vhost's names and then Sluice's own. Any thread may ask. */

#include <stdio.h>
#include <string.h>

#include <rte_vhost.h>

#include "table.h"

/* These count copies by a DMA engine, which Sluice does not use. */
static const char *const always_zero[] = {"inflight_submitted", "inflight_completed"};

#define STATS ((unsigned int)(SLUICE_QUEUE_COUNTERS + RTE_DIM(always_zero)))

int
rte_vhost_vring_stats_get_names(int vid, uint16_t queue_id, struct rte_vhost_stat_name *name,
				unsigned int size)
{
	if (queue_id >= COMPAT_RINGS || compat_lock(vid) == NULL)
		return -1;
	compat_unlock();
	if (name == NULL || size < STATS)
		return STATS;
	for (unsigned int i = 0; i < STATS; i++)
		snprintf(name[i].name, sizeof(name[i].name), "%s_q%u_%s",
			 queue_id % 2 ? "rx" : "tx", queue_id / 2U,
			 i < SLUICE_QUEUE_COUNTERS ? sluice_queue_counter_name(i) :
						     always_zero[i - SLUICE_QUEUE_COUNTERS]);
	return STATS;
}

/* Fill `values` and return the ring, with the table locked; or return NULL without. */
static struct compat_ring *
lock_and_read(int vid, uint16_t index, uint64_t values[SLUICE_QUEUE_COUNTERS])
{
	struct compat_device *device = compat_lock(vid);

	if (device == NULL)
		return NULL;

	struct compat_ring *ring = compat_get_ring(device, index);

	if (ring != NULL)
		sluice_queue_counters(ring->queue, values);
	else
		compat_unlock();
	return ring;
}

int
rte_vhost_vring_stats_get(int vid, uint16_t queue_id, struct rte_vhost_stat *stats, unsigned int n)
{
	uint64_t values[STATS] = {0};
	const struct compat_ring *ring = lock_and_read(vid, queue_id, values);

	if (ring == NULL)
		return -1;
	for (unsigned int i = 0; i < SLUICE_QUEUE_COUNTERS; i++)
		values[i] -= ring->counters_at_reset[i];
	compat_unlock();

	if (stats != NULL && n >= STATS)
		for (unsigned int i = 0; i < STATS; i++)
			stats[i] = (struct rte_vhost_stat){.id = i, .value = values[i]};
	return STATS;
}

/* A port resets all its queues at once, so one ring's reset is kept as a starting point. */
int
rte_vhost_vring_stats_reset(int vid, uint16_t queue_id)
{
	uint64_t values[SLUICE_QUEUE_COUNTERS];
	struct compat_ring *ring = lock_and_read(vid, queue_id, values);

	if (ring == NULL)
		return -1;
	memcpy(ring->counters_at_reset, values, sizeof(values));
	compat_unlock();
	return 0;
}

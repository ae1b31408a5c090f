/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Choosing the stores that copy frames to a guest.
 *
 * Where a cache line is slow to come from the guest's core, non-temporal stores are much quicker,
 * since they do not fetch it. Elsewhere they gain nothing, and the guest has to read its frames
 * from memory. That distance is not known and can change, so both kinds are timed.
 */

#include <rte_cycles.h>

#include "burst.h"

/* Less than this takes too short a time to measure, or to make up for the fence after it. */
#define SHORTEST_SAMPLE (16u << 10)
/* The gain must make up for what the guest may lose. */
#define WORTHWHILE_PERCENT 85
/* The cost of a sample is the cycles that this many of its bytes took. */
#define COST_BYTES 1024

/*
 * Kernels' drivers take EVENT_IDX, and their guests read what they receive. Polling drivers do not,
 * and if they only forward, the payload's lines are best left in our cache.
 */
static bool
is_worth_a_trial(const struct burst *burst)
{
	return CAN_STREAM && vring_has(burst->ring, VIRTIO_RING_F_EVENT_IDX) &&
	       (burst->queue->config.flags & SLUICE_QUEUE_TEMPORAL) == 0;
}

static uint32_t
streamable_bytes(const struct burst *burst)
{
	uint32_t bytes = 0;

	for (uint32_t i = 0; i < burst->job_count; i++)
		bytes += burst->jobs[i].length >= SHORTEST_STREAMED ? burst->jobs[i].length : 0;
	return bytes;
}

void
burst_copy_to_guest(struct burst *burst)
{
	struct sluice_queue *queue = burst->queue;
	const bool forced = CAN_STREAM && (queue->config.flags & SLUICE_QUEUE_NON_TEMPORAL) != 0;
	const uint32_t bytes = !forced && is_worth_a_trial(burst) ? streamable_bytes(burst) : 0;

	if (bytes < SHORTEST_SAMPLE) {
		copy_jobs(burst->jobs, burst->job_count, queue->width, forced);
		return;
	}

	const uint64_t start = rte_rdtsc();

	copy_jobs(burst->jobs, burst->job_count, queue->width,
		  trial_wants_alternative(&queue->stores));
	trial_record(&queue->stores, (rte_rdtsc() - start) * COST_BYTES / bytes,
		     WORTHWHILE_PERCENT);
}

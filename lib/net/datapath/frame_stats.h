/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Counting frames by size and destination. Sums stay in registers for up to 255 frames. */

#ifndef SLUICE_NET_FRAME_STATS_H
#define SLUICE_NET_FRAME_STATS_H

#include <limits.h>

#include "queue.h"

struct frame_stats {
	uint64_t sizes; /* One byte for each size counter. */
	uint64_t bytes;
};

/* For each length, what it adds to `sizes`. The last stands for all longer ones. */
extern const uint64_t frame_stats_steps[RTE_ETHER_MAX_LEN + 2]
	__attribute__((visibility("hidden")));

static __rte_always_inline void
frame_stats_add_length(struct frame_stats *stats, size_t length)
{
	stats->sizes += frame_stats_steps[RTE_MIN(length, RTE_DIM(frame_stats_steps) - 1)];
	stats->bytes += length;
}

static __rte_always_inline void
frame_stats_count_address(struct sluice_queue *queue, const void *destination)
{
	static const uint8_t broadcast[RTE_ETHER_ADDR_LEN] = {0xff, 0xff, 0xff, 0xff, 0xff, 0xff};

	if (unlikely((*(const uint8_t *)destination & RTE_ETHER_GROUP_ADDR) != 0))
		queue_count(queue,
			    memcmp(destination, broadcast, sizeof(broadcast)) == 0 ?
				    SLUICE_BROADCAST :
				    SLUICE_MULTICAST,
			    1);
}

static __rte_always_inline void
frame_stats_add(struct frame_stats *stats, struct sluice_queue *queue, const struct rte_mbuf *m)
{
	uint8_t copy[RTE_ETHER_ADDR_LEN];

	frame_stats_add_length(stats, m->pkt_len);
	frame_stats_count_address(queue, rte_pktmbuf_read(m, 0, sizeof(copy), copy));
}

static __rte_always_inline void
frame_stats_commit(const struct frame_stats *stats, struct sluice_queue *queue)
{
	for (uint64_t sizes = stats->sizes; sizes != 0;) {
		const unsigned int bin = __builtin_ctzll(sizes) / CHAR_BIT;
		const uint64_t frames = (uint8_t)(sizes >> bin * CHAR_BIT);

		queue_count(queue, SLUICE_SIZE_UNDER_64 + bin, frames);
		queue_count(queue, SLUICE_PACKETS, frames);
		sizes -= frames << bin * CHAR_BIT;
	}
	queue_count(queue, SLUICE_BYTES, stats->bytes);
}

#endif /* SLUICE_NET_FRAME_STATS_H */

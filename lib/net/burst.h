/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * What the two directions share.
 *
 * Each has one inline body that moves a batch in separate passes: fetch descriptors, prefetch
 * payloads, copy, complete. The general routine is that body with every frame going through the
 * code that handles anything. A fast routine is the same body, specialised for a layout and a
 * vector width, with a short cut for frames that need one buffer and one mbuf.
 */

#ifndef SLUICE_NET_BURST_H
#define SLUICE_NET_BURST_H

#include <limits.h>

#include "batch.h"
#include "queue.h"

#define BURST_BATCH 64

/* Longer frames are copied as jobs, which fetch further ahead. */
#define LONGEST_INLINE 2048u

/* The descriptors that a burst may read, beyond those of simple buffers. */
#define BURST_BASE_BUDGET 4096
#define BURST_BUDGET_PER_FRAME 32

/* Room for two VLAN tags, which limits on a frame's length do not count. */
#define VLAN_ALLOWANCE (2 * RTE_VLAN_HLEN)

struct burst {
	struct sluice_queue *queue;
	struct virtq *ring;
	struct rte_mempool *pool; /* Dequeue only. */
	uint32_t header_size;
	uint32_t completed; /* Buffers, in the last batch. */
	bool go_on;	    /* The routine's word that another batch is worth trying. */
	bool must_segment;  /* Enqueue: it stopped at a frame that is too large for the guest. */
	uint32_t job_count;
	struct copy_job jobs[2 * BURST_BATCH];
	struct vring_batch batch;
};

/* Constants that specialise a body. */
struct variant {
	struct vring_kind ring;
	enum vector_width width;
};

/* Each direction defines move_batch() and RING_IS_WRITABLE, and expands these for every width. */
#define DEFINE_FAST_ROUTINE(name, attributes, is_packed, width) \
	static attributes uint16_t name(struct burst *burst, struct rte_mbuf **packets, \
					uint16_t count) \
	{ \
		const struct variant variant = {{is_packed, RING_IS_WRITABLE, true}, width}; \
		return move_batch(burst, packets, count, variant); \
	}
#define DEFINE_FAST_ROUTINES(width, attributes) \
	DEFINE_FAST_ROUTINE(fast_split_##width, attributes, false, width) \
	DEFINE_FAST_ROUTINE(fast_packed_##width, attributes, true, width)
#define LIST_FAST_ROUTINES(width, attributes) [width] = {fast_split_##width, fast_packed_##width},

static __rte_always_inline void
burst_begin(struct burst *burst, struct sluice_queue *queue, struct virtq *ring, uint16_t count)
{
	const uint64_t long_header = RTE_BIT64(VIRTIO_F_VERSION_1) |
				     RTE_BIT64(VIRTIO_NET_F_MRG_RXBUF) |
				     RTE_BIT64(VIRTIO_F_RING_PACKED);

	burst->queue = queue;
	burst->ring = ring;
	burst->job_count = 0;
	burst->header_size = (ring->features & long_header) != 0 ?
				     sizeof(struct virtio_net_hdr_mrg_rxbuf) :
				     sizeof(struct virtio_net_hdr);
	vring_begin_burst(&burst->batch, BURST_BASE_BUDGET + BURST_BUDGET_PER_FRAME * count);
}

static __rte_always_inline void
burst_end(const struct burst *burst)
{
	const struct vring_batch *batch = &burst->batch;

	if (unlikely(batch->budget <= 0))
		queue_count_trouble(burst->queue, SLUICE_BURST_LIMITED, 1);
	if (unlikely(vring_has(burst->ring, VIRTIO_F_ACCESS_PLATFORM))) {
		queue_count(burst->queue, SLUICE_IOTLB_HITS, batch->iotlb_hits);
		queue_count(burst->queue, SLUICE_IOTLB_MISSES, batch->iotlb_misses);
	}
}

static __rte_always_inline void
burst_run_jobs(struct burst *burst)
{
	if (likely(burst->job_count == 0))
		return;
	burst->queue->copier.copy_jobs(burst->jobs, burst->job_count);
	burst->job_count = 0;
}

/* Copy at least one byte, by the time that the batch completes. */
static __rte_always_inline void
burst_copy_soon(struct burst *burst, char *to, const char *from, uint32_t length)
{
	if (burst->job_count == RTE_DIM(burst->jobs))
		burst_run_jobs(burst);
	burst->jobs[burst->job_count++] = (struct copy_job){to, from, length};
}

static __rte_always_inline void
burst_complete(struct burst *burst, uint32_t buffers, struct variant variant)
{
	burst_run_jobs(burst);
	burst->completed = buffers;
	if (vring_complete(burst->ring, &burst->batch, buffers, variant.ring))
		queue_count(burst->queue, SLUICE_NOTIFICATIONS, 1);
}

static inline void
burst_count_defect(const struct burst *burst, enum vring_defect defect)
{
	static const enum sluice_queue_counter counters[] = {
		[VRING_USABLE] = SLUICE_DROP_RUNT, /* Then its only fault is to be too short. */
		[VRING_BAD_ADDRESS] = SLUICE_DROP_BAD_ADDRESS,
		[VRING_BAD_DESCRIPTOR] = SLUICE_DROP_BAD_DESCRIPTOR,
		[VRING_FRAGMENTED] = SLUICE_DROP_FRAGMENTED,
	};

	queue_count_trouble(burst->queue, counters[defect], 1);
}

/* Swap a header's fields between a big-endian guest's order and ours. */
static inline void
burst_order_header(const struct burst *burst, struct virtio_net_hdr *header)
{
	if (likely(!burst->ring->big_endian))
		return;
	header->hdr_len = rte_bswap16(header->hdr_len);
	header->gso_size = rte_bswap16(header->gso_size);
	header->csum_start = rte_bswap16(header->csum_start);
	header->csum_offset = rte_bswap16(header->csum_offset);
}

/* A place in the bytes of one or more buffers. The user knows that enough of them follow. */
struct cursor {
	const struct vring_piece *piece;
	uint32_t offset;
};

/* Step over at most `*length` contiguous bytes. Return them, and their number in `*length`. */
static __rte_always_inline char *
cursor_take(struct cursor *cursor, uint32_t *length)
{
	if (cursor->offset == cursor->piece->length)
		*cursor = (struct cursor){cursor->piece + 1, 0};

	char *data = cursor->piece->data + cursor->offset;

	*length = RTE_MIN(*length, cursor->piece->length - cursor->offset);
	cursor->offset += *length;
	return data;
}

static inline void
burst_read(const struct burst *burst, struct cursor *cursor, char *to, uint32_t length)
{
	while (length > 0) {
		uint32_t part = length;
		const char *from = cursor_take(cursor, &part);

		burst->queue->copier.copy(to, from, part);
		to += part;
		length -= part;
	}
}

/* Frame statistics, summed in registers over at most a batch. */
struct tally {
	uint64_t sizes; /* One byte for each size counter. */
	uint64_t bytes;
};

/* For each length, the shift to its byte of `sizes`. The last stands for all longer ones. */
extern const uint8_t tally_shifts[RTE_ETHER_MAX_LEN + 2] __attribute__((visibility("hidden")));

static __rte_always_inline void
tally_length(struct tally *tally, uint32_t length)
{
	tally->sizes += UINT64_C(1) << tally_shifts[RTE_MIN(length, RTE_ETHER_MAX_LEN + 1u)];
	tally->bytes += length;
}

static __rte_always_inline void
tally_address(struct sluice_queue *queue, const void *destination)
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
tally_frame(struct tally *tally, struct sluice_queue *queue, const struct rte_mbuf *m)
{
	uint8_t copy[RTE_ETHER_ADDR_LEN];

	tally_length(tally, m->pkt_len);
	tally_address(queue, rte_pktmbuf_read(m, 0, sizeof(copy), copy));
}

static __rte_always_inline void
tally_end(const struct tally *tally, struct sluice_queue *queue)
{
	RTE_BUILD_BUG_ON(BURST_BATCH > UINT8_MAX);
	for (uint64_t sizes = tally->sizes; sizes != 0;) {
		const unsigned int bin = __builtin_ctzll(sizes) / CHAR_BIT;
		const uint64_t frames = (uint8_t)(sizes >> bin * CHAR_BIT);

		queue_count(queue, SLUICE_SIZE_UNDER_64 + bin, frames);
		queue_count(queue, SLUICE_PACKETS, frames);
		sizes -= frames << bin * CHAR_BIT;
	}
	queue_count(queue, SLUICE_BYTES, tally->bytes);
}

#endif /* SLUICE_NET_BURST_H */

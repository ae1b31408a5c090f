/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Private, checked copies of what the guest has offered. They look the same for both layouts. */

#ifndef SLUICE_VRING_BUFFER_H
#define SLUICE_VRING_BUFFER_H

#include <stdalign.h>
#include <string.h>

#include <rte_branch_prediction.h>

#include "virtq.h"

/* The most descriptors in one buffer, and the most pieces that they may translate to. */
#define VRING_MAX_PIECES 1024
#define VRING_BATCH_BUFFERS 1024

/* Contiguous guest memory. */
struct vring_piece {
	char *data;
	uint32_t length;
	uint32_t span; /* Its index in the ring's map, if that is an enqueue ring. */
};

enum vring_defect {
	VRING_USABLE,
	VRING_BAD_ADDRESS,
	VRING_BAD_DESCRIPTOR,
	VRING_FRAGMENTED,
};

/* A descriptor chain. One with a defect has no pieces and no length, and must still complete. */
struct vring_buffer {
	uint32_t length; /* Of all its pieces. Before completing it, store the bytes written. */
	uint16_t id;
	uint16_t slots; /* Ring entries that it occupies. */
	uint16_t first_piece;
	uint16_t pieces;
	enum vring_defect defect;
};

/*
 * The fast routines handle a buffer as two words, since compilers make twice as many instructions
 * of its members one by one. The first is its summary: `length`, `id` and `slots`. That is also the
 * layout of a packed descriptor's second half, with the flags in place of `slots`.
 */
#define VRING_SLOTS_SHIFT 48

/* The summary of a buffer that occupies one slot. */
static __rte_always_inline uint64_t
vring_buffer_summary(uint32_t length, uint16_t id)
{
	return length | (uint64_t)id << 32 | UINT64_C(1) << VRING_SLOTS_SHIFT;
}

static __rte_always_inline uint64_t
vring_buffer_get_summary(const struct vring_buffer *buffer)
{
	uint64_t summary;

	memcpy(&summary, buffer, sizeof(summary));
	return summary;
}

static __rte_always_inline void
vring_buffer_set(struct vring_buffer *buffer, uint64_t summary, size_t first_piece, size_t pieces)
{
	const uint64_t rest = first_piece + (pieces << 16);

	RTE_BUILD_BUG_ON(sizeof(*buffer) != 16 || VRING_USABLE != 0 ||
			 offsetof(struct vring_buffer, id) != 4 ||
			 offsetof(struct vring_buffer, slots) != 6 ||
			 offsetof(struct vring_buffer, first_piece) != 8 ||
			 offsetof(struct vring_buffer, pieces) != 10);
	memcpy(buffer, &summary, sizeof(summary));
	memcpy((char *)buffer + sizeof(summary), &rest, sizeof(rest));
}

/* Why fetching ended early. */
enum vring_shortage {
	VRING_NONE_OFFERED,
	VRING_BATCH_FULL,
	VRING_BUDGET_SPENT,
	VRING_UNTRANSLATED, /* An IOTLB entry is missing and has been asked for. */
};

/*
 * Buffers fetched but not completed. Fetching changes nothing in the ring, so those that turn out
 * not to be needed are simply forgotten. The pieces of successive buffers are adjacent.
 */
struct vring_batch {
	struct vring_position next;
	enum vring_shortage shortage;
	uint32_t count;
	uint32_t piece_count;
	/* At least this many at the start are one slot each, and buffer i is piece i. */
	uint32_t singles;
	/* These four run on from batch to batch, for a whole burst. */
	bool general;	/* Leave the fast routines aside. */
	int32_t budget; /* Descriptors that may still be read. */
	uint32_t iotlb_hits;
	uint32_t iotlb_misses;
	alignas(16) struct vring_buffer buffers[VRING_BATCH_BUFFERS];
	struct vring_piece pieces[2 * VRING_MAX_PIECES];
};

/* Call once per burst, with the number of descriptors that its batches may read in all. */
static __rte_always_inline void
vring_begin_burst(struct vring_batch *batch, int32_t budget, bool general)
{
	batch->general = general;
	batch->budget = budget;
	batch->iotlb_hits = 0;
	batch->iotlb_misses = 0;
}

/* Make the batch an empty one whose first buffer will be that at `from`. */
static __rte_always_inline void
vring_begin_batch(struct vring_batch *batch, struct vring_position from)
{
	batch->next = from;
	batch->shortage = VRING_NONE_OFFERED;
	batch->count = 0;
	batch->piece_count = 0;
	batch->singles = 0;
}

/* The guest's physical address of a piece. */
static inline uint64_t
vring_piece_address(const struct virtq *ring, const struct vring_piece *piece)
{
	const struct span *span = &ring->map->spans[piece->span];

	return span->guest_address + (piece->data - span->host);
}

/* The flags that tell a buffer of one descriptor from others, and their value on this ring. */
#define VRING_SHAPE_FLAGS (VRING_DESC_F_NEXT | VRING_DESC_F_WRITE | VRING_DESC_F_INDIRECT)

static __rte_always_inline uint16_t
vring_direction_flag(bool writable)
{
	return writable ? VRING_DESC_F_WRITE : 0;
}

#endif /* SLUICE_VRING_BUFFER_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Private, checked copies of what the guest has offered. They look the same for both layouts. */

#ifndef SLUICE_VRING_BUFFER_H
#define SLUICE_VRING_BUFFER_H

#include <rte_branch_prediction.h>

#include "prefetch.h"
#include "vring.h"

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
	uint16_t descriptors; /* Those of the ring's own table, which a split ring does not count in
				 slots. */
	uint16_t defect;
};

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
	/* These three run on from batch to batch, for a whole burst. */
	int32_t budget; /* Descriptors that may still be read. */
	uint32_t iotlb_hits;
	uint32_t iotlb_misses;
	struct vring_buffer buffers[VRING_BATCH_BUFFERS];
	struct vring_piece pieces[2 * VRING_MAX_PIECES];
};

/* The guest's physical address of a piece. */
static inline uint64_t
vring_piece_address(const struct virtq *ring, const struct vring_piece *piece)
{
	const struct span *span = &ring->map->spans[piece->span];

	return span->guest_address + (piece->data - span->host);
}

/* Fetch buffers of any shape until the batch has `wanted`. Return false if it falls short. */
bool vring_fetch_general(struct virtq *ring, struct vring_batch *batch, uint32_t wanted);

/* Whether `length` bytes at `address` lie within one span, and not 0 of them. */
static __rte_always_inline bool
vring_span_covers(const struct span *span, uint64_t address, uint32_t length)
{
	uint64_t offset = address - span->start;

	return offset < span->size && (uint64_t)length - 1 < span->size - offset;
}

static __rte_always_inline void
vring_set_window(struct virtq *ring, const struct span *span)
{
	ring->window = span;
	ring->window_index = span - ring->map->spans;
}

/*
 * Translate a descriptor of a plain ring, or return NULL if that takes more than one piece.
 * `window` is the caller's copy of the last span used, which it can keep in registers.
 */
static __rte_always_inline char *
vring_translate_whole(struct virtq *ring, struct span *window, uint64_t address, uint32_t length)
{
	if (unlikely(!vring_span_covers(window, address, length))) {
		const struct span *span = address_map_find(ring->map, address);

		if (span == NULL || !vring_span_covers(span, address, length))
			return NULL;
		vring_set_window(ring, span);
		*window = *span;
	}
	return window->host + (address - window->start);
}

/* Prefetch the frame in a buffer that has not been fetched, if it is easy to find. */
static __rte_always_inline void
vring_prefetch_buffer(const struct span *window, uint64_t address, bool writable)
{
	if (span_contains(window, address))
		prefetch_line(window->host + (address - window->start) + PREFETCH_HEADER, writable);
}

/* Record a buffer of one descriptor and one piece. */
static __rte_always_inline void
vring_record_whole(const struct virtq *ring, struct vring_batch *batch, uint32_t index,
		   uint32_t piece, uint16_t id, char *data, uint32_t length, bool writable)
{
	batch->buffers[index] = (struct vring_buffer){
		.length = length,
		.id = id,
		.slots = 1,
		.first_piece = piece,
		.pieces = 1,
		.descriptors = 1,
	};
	batch->pieces[piece].data = data;
	batch->pieces[piece].length = length;
	if (writable)
		batch->pieces[piece].span = ring->window_index;
}

/* The flags that tell a buffer of one descriptor from others, and their value on this ring. */
#define VRING_SHAPE_FLAGS (VRING_DESC_F_NEXT | VRING_DESC_F_WRITE | VRING_DESC_F_INDIRECT)

static __rte_always_inline uint16_t
vring_direction_flag(bool writable)
{
	return writable ? VRING_DESC_F_WRITE : 0;
}

#endif /* SLUICE_VRING_BUFFER_H */

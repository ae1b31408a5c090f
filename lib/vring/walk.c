/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <string.h>

#include <rte_atomic.h>

#include "packed.h"
#include "prefetch.h"
#include "split.h"
#include "translate.h"
#include "walk.h"

/* Translations to ask for at once in one descriptor: enough for the largest frame. */
#define MISSES_PER_DESCRIPTOR 18

/* A private copy of a descriptor of either layout. */
struct descriptor {
	uint64_t address;
	uint32_t length;
	uint16_t flags;
	uint16_t link; /* Split: the next index. Packed: the buffer id. */
};

/* The buffer being fetched. */
struct walk {
	struct virtq *ring;
	struct vring_batch *batch;
	uint64_t length;
	uint32_t pieces;
	uint32_t descriptors;
	enum vring_defect defect;
	bool untranslated;
};

/* `words` is a private copy of the descriptor's 16 bytes. */
static __rte_always_inline struct descriptor
decode(const struct virtq *ring, const uint64_t words[2])
{
	uint16_t third = words[1] >> 32;
	uint16_t fourth = words[1] >> 48;

	if (ring->is_packed)
		return (struct descriptor){words[0], words[1], fourth, third};
	if (unlikely(ring->big_endian))
		return (struct descriptor){rte_bswap64(words[0]), rte_bswap32(words[1]),
					   rte_bswap16(third), rte_bswap16(fourth)};
	return (struct descriptor){words[0], words[1], third, fourth};
}

static __rte_always_inline struct descriptor
load_from_ring(const struct virtq *ring, uint16_t index)
{
	const packed_word *slot =
		(const packed_word *)ring->area[VRING_DESCRIPTORS] + 2 * (size_t)index;
	const uint64_t words[2] = {vring_load(slot[0]), vring_load(slot[1])};

	return decode(ring, words);
}

/* Without an IOMMU the address is bad. With one, ask for it and for what follows it. */
static __rte_cold void
not_found(struct walk *walk, uint64_t address, uint32_t length, uint8_t access)
{
	struct virtq *ring = walk->ring;
	uint64_t end = address + length;

	if (!vring_has(ring, VIRTIO_F_ACCESS_PLATFORM)) {
		walk->defect = VRING_BAD_ADDRESS;
		return;
	}
	if (ring->map->is_complete)
		walk->defect = VRING_BAD_ADDRESS;
	walk->untranslated = true;
	vring_unsettle(ring);
	for (int i = 0; i < MISSES_PER_DESCRIPTOR && address < end; i++) {
		const struct span *span = address_map_find(ring->map, address);

		if (span == NULL || (span->access & access) == 0)
			walk->batch->iotlb_misses += ring->ops->miss(ring, address, access);
		walk->batch->budget--;
		address = (address | (IOMMU_PAGE - 1)) + 1;
	}
}

/* Translate as much of a range as is contiguous. The range is not empty and does not wrap. */
static __rte_always_inline bool
translate(struct walk *walk, uint64_t address, uint32_t length, uint8_t access,
	  struct vring_piece *piece)
{
	struct virtq *ring = walk->ring;
	const struct span *span = ring->window;

	if (!span_contains(span, address))
		span = vring_find_span(ring, address);
	if (unlikely(span == NULL || (span->access & access) == 0)) {
		not_found(walk, address, length, access);
		return false;
	}
	if (access == vring_data_access(ring->writable))
		vring_set_window(ring, span);
	walk->batch->iotlb_hits++;

	uint64_t offset = address - span->start;

	*piece = (struct vring_piece){
		.data = span->host + offset,
		.length = RTE_MIN((uint64_t)length, span->size - offset),
		.span = ring->window_index,
	};
	return true;
}

static __rte_always_inline void
add_pieces(struct walk *walk, uint64_t address, uint32_t length)
{
	const uint8_t access = vring_data_access(walk->ring->writable);
	struct vring_piece *pieces = &walk->batch->pieces[walk->batch->piece_count];

	while (length > 0) {
		struct vring_piece *piece = &pieces[walk->pieces];

		if (unlikely(walk->pieces == VRING_MAX_PIECES)) {
			walk->defect = VRING_FRAGMENTED;
			return;
		}
		if (!translate(walk, address, length, access, piece))
			return;
		prefetch_start(piece->data, piece->length, true, walk->ring->writable);
		address += piece->length;
		length -= piece->length;
		walk->pieces++;
	}
}

/* Take a descriptor that should point at data, in the ring's direction (virtio 1.2, 2.7.5.1). */
static __rte_always_inline void
add_data(struct walk *walk, struct descriptor descriptor)
{
	const uint16_t shape = descriptor.flags & (VRING_DESC_F_WRITE | VRING_DESC_F_INDIRECT);

	walk->length += descriptor.length;
	if (unlikely(++walk->descriptors > VRING_MAX_PIECES))
		walk->defect = VRING_FRAGMENTED;
	else if (unlikely(shape != vring_direction_flag(walk->ring->writable) ||
			  walk->length > UINT32_MAX))
		walk->defect = VRING_BAD_DESCRIPTOR;
	else if (unlikely(descriptor.address + descriptor.length < descriptor.address))
		walk->defect = VRING_BAD_ADDRESS;
	else
		add_pieces(walk, descriptor.address, descriptor.length);
}

/* A table has no alignment, and even one entry may straddle two spans. */
static __rte_always_inline bool
load_from_table(struct walk *walk, uint64_t address, struct descriptor *descriptor)
{
	uint64_t words[2] = {0};
	struct vring_piece piece;

	for (uint32_t done = 0; done < sizeof(words); done += piece.length) {
		if (!translate(walk, address + done, sizeof(words) - done, ACCESS_READ, &piece))
			return false;
		if (likely(piece.length == sizeof(words)))
			memcpy(words, piece.data, sizeof(words));
		else
			memcpy((char *)words + done, piece.data, piece.length);
	}
	/* The compiler must not go back to guest memory for what was copied. */
	rte_compiler_barrier();
	*descriptor = decode(walk->ring, words);
	return true;
}

/*
 * A split ring's table is a chain from its first entry (virtio 1.2, 2.7.5.3). A packed ring's is
 * used whole (2.8.7).
 */
static __rte_always_inline void
add_table(struct walk *walk, struct descriptor table)
{
	const bool packed = walk->ring->is_packed;
	const uint32_t entries = table.length / sizeof(struct vring_desc);
	struct descriptor entry;
	uint32_t index = 0;

	if (!vring_has(walk->ring, VIRTIO_RING_F_INDIRECT_DESC) ||
	    (table.flags & VRING_DESC_F_NEXT) != 0 ||
	    table.length % sizeof(struct vring_desc) != 0) {
		walk->defect = VRING_BAD_DESCRIPTOR;
		return;
	}
	if (table.address + table.length < table.address) {
		walk->defect = VRING_BAD_ADDRESS;
		return;
	}
	for (uint32_t taken = 0; taken < entries && index < entries; taken++) {
		if (!load_from_table(walk, table.address + index * sizeof(struct vring_desc),
				     &entry))
			return;
		/*
		 * In a packed ring's table only WRITE has a meaning. DPDK's driver sets even that
		 * on entries that it wants read, and reading them is harmless.
		 */
		if (packed)
			entry.flags &= vring_direction_flag(walk->ring->writable);
		add_data(walk, entry);
		if (walk->defect != VRING_USABLE ||
		    (packed ? index + 1 == entries : (entry.flags & VRING_DESC_F_NEXT) == 0))
			return;
		index = packed ? index + 1 : entry.link;
	}
	walk->defect = VRING_BAD_DESCRIPTOR; /* It is empty, loops, or links beyond its end. */
}

static __rte_always_inline void
add_descriptor(struct walk *walk, struct descriptor descriptor)
{
	if ((descriptor.flags & VRING_DESC_F_INDIRECT) != 0)
		add_table(walk, descriptor);
	else
		add_data(walk, descriptor);
}

/* The two walks return false if nothing is offered, or if the ring broke. */
static __rte_always_inline bool
walk_split(struct walk *walk, struct vring_buffer *buffer)
{
	struct virtq *ring = walk->ring;
	struct vring_position *next = &walk->batch->next;

	if (split_offered(ring, next->index, 1, false) == 0)
		return false;

	uint16_t head = vring_load(ring->split.avail->ring[next->index & (ring->size - 1)]);
	uint16_t index = vring_order16(ring, head, false);

	buffer->id = index;
	buffer->slots = 1;
	for (uint32_t taken = 0; taken < ring->size; taken++) {
		if (index >= ring->size) {
			vring_break(ring, VRING_FAULT_DESCRIPTOR_INDEX);
			return false;
		}

		struct descriptor descriptor = load_from_ring(ring, index);

		add_descriptor(walk, descriptor);
		if (walk->defect != VRING_USABLE || (descriptor.flags & VRING_DESC_F_NEXT) == 0) {
			next->index++;
			return true;
		}
		index = descriptor.link;
	}
	vring_break(ring, VRING_FAULT_ENDLESS_CHAIN);
	return false;
}

/* Even a defective chain is followed to its end, which holds its id (virtio 1.2, 2.8.6). */
static __rte_always_inline bool
walk_packed(struct walk *walk, struct vring_buffer *buffer)
{
	struct virtq *ring = walk->ring;
	struct vring_position at = walk->batch->next;
	/* This exceeds the ring's size if the position has overtaken a batch that was begun ahead.
	 */
	const uint32_t ahead = packed_distance(ring, ring->position, at);

	if (ahead >= ring->size || !packed_is_offered(ring, at))
		return false;
	for (uint32_t slots = 1; slots <= ring->size - ahead; slots++) {
		struct descriptor descriptor = load_from_ring(ring, at.index);

		if (walk->defect == VRING_USABLE)
			add_descriptor(walk, descriptor);
		at = packed_advance(ring, at, 1);
		if ((descriptor.flags & VRING_DESC_F_NEXT) == 0) {
			buffer->id = descriptor.link;
			buffer->slots = slots;
			walk->batch->next = at;
			return true;
		}
	}
	vring_break(ring, VRING_FAULT_ENDLESS_CHAIN);
	return false;
}

static __rte_always_inline bool
walk_buffer(struct walk *walk, struct vring_buffer *buffer)
{
	struct vring_batch *batch = walk->batch;

	if (batch->count == VRING_BATCH_BUFFERS || batch->piece_count > VRING_MAX_PIECES) {
		batch->shortage = VRING_BATCH_FULL;
		return false;
	}
	if (batch->budget <= 0) {
		batch->shortage = VRING_BUDGET_SPENT;
		return false;
	}
	if (vring_is_broken(walk->ring) ||
	    !(walk->ring->is_packed ? walk_packed(walk, buffer) : walk_split(walk, buffer)))
		return false;
	batch->budget -= (int32_t)RTE_MAX(RTE_MAX(walk->descriptors, walk->pieces), buffer->slots);
	return true;
}

static __rte_always_inline void
keep(const struct walk *walk, struct vring_buffer *buffer)
{
	const bool usable = walk->defect == VRING_USABLE;

	buffer->length = usable ? walk->length : 0;
	buffer->first_piece = walk->batch->piece_count;
	buffer->pieces = usable ? walk->pieces : 0;
	buffer->defect = walk->defect;
	walk->batch->piece_count += buffer->pieces;
	walk->batch->count++;
}

bool
vring_walk(struct virtq *ring, struct vring_batch *batch, uint32_t wanted)
{
	bool blocked = batch->shortage == VRING_UNTRANSLATED;

	if (blocked)
		return false;
	/* Buffers behind an untranslated one are walked too, to ask for their addresses early. */
	for (uint32_t walked = batch->count; walked < wanted; walked++) {
		struct walk walk = {.ring = ring, .batch = batch};
		struct vring_buffer *buffer = &batch->buffers[batch->count];

		if (!walk_buffer(&walk, buffer))
			break;
		blocked |= walk.untranslated && walk.defect == VRING_USABLE;
		if (!blocked)
			keep(&walk, buffer);
	}
	if (blocked)
		batch->shortage = VRING_UNTRANSLATED;
	return batch->count >= wanted;
}

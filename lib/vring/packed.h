/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The packed layout (virtio 1.2, 2.8): positions, used descriptors, and interrupt suppression. */

#ifndef SLUICE_VRING_PACKED_H
#define SLUICE_VRING_PACKED_H

#include "buffer.h"

#define PACKED_AVAIL (1 << VRING_PACKED_DESC_F_AVAIL)
#define PACKED_USED (1 << VRING_PACKED_DESC_F_USED)
#define PACKED_OWNER_FLAGS (PACKED_AVAIL | PACKED_USED)
#define PACKED_WRAP (1 << VRING_PACKED_EVENT_F_WRAP_CTR)

/* The second half of a descriptor, which can be loaded or stored in one step. */
union packed_tail {
	uint64_t word;
	struct {
		uint32_t length;
		uint16_t id;
		uint16_t flags;
	};
};

typedef uint64_t __attribute__((may_alias)) packed_word;

static __rte_always_inline packed_word *
packed_tail_word(struct vring_packed_desc *descriptor)
{
	return (packed_word *)descriptor + 1;
}

static __rte_always_inline union packed_tail
packed_load_tail(struct vring_packed_desc *descriptor)
{
	/* Pairs with the driver's barrier between filling in a buffer and setting its flags. */
	return (union packed_tail){__atomic_load_n(packed_tail_word(descriptor), __ATOMIC_ACQUIRE)};
}

/* virtio 1.2, 2.8.1: what AVAIL and USED mean depends on the lap. */
static __rte_always_inline uint16_t
packed_offered_flags(bool wrap)
{
	return wrap ? PACKED_AVAIL : PACKED_USED;
}

static __rte_always_inline uint16_t
packed_used_flags(bool wrap)
{
	return wrap ? PACKED_OWNER_FLAGS : 0;
}

static __rte_always_inline uint16_t
packed_owner(const struct virtq *ring, uint16_t slot)
{
	return packed_load_tail(&ring->packed.descriptors[slot]).flags & PACKED_OWNER_FLAGS;
}

static __rte_always_inline bool
packed_is_offered(const struct virtq *ring, struct vring_position at)
{
	return packed_owner(ring, at.index) == packed_offered_flags(at.wrap);
}

/* `slots` is at most the ring's size, which need not be a power of two. */
static __rte_always_inline struct vring_position
packed_advance(const struct virtq *ring, struct vring_position at, uint32_t slots)
{
	uint32_t index = at.index + slots;

	if (index >= ring->size)
		return (struct vring_position){index - ring->size, !at.wrap};
	return (struct vring_position){index, at.wrap};
}

/* The slots from one position on to another. Positions repeat after two laps. */
static __rte_always_inline uint32_t
packed_distance(const struct virtq *ring, struct vring_position from, struct vring_position to)
{
	uint32_t distance = to.index - from.index;

	if (from.wrap != to.wrap)
		return distance + ring->size;
	return to.index < from.index ? distance + 2 * ring->size : distance;
}

static __rte_always_inline struct vring_position
packed_decode(uint16_t value)
{
	return (struct vring_position){value & (PACKED_WRAP - 1), (value & PACKED_WRAP) != 0};
}

/* The used descriptor for a buffer, with these flags besides its direction's. */
static __rte_always_inline void
packed_write_used(struct virtq *ring, struct vring_packed_desc *descriptor,
		  const struct vring_buffer *buffer, uint16_t flags, bool writable, bool fast)
{
	packed_word *word = packed_tail_word(descriptor);
	const uint64_t length_and_id =
		writable ? RTE_LEN2MASK(VRING_SLOTS_SHIFT, uint64_t) : (uint64_t)UINT16_MAX << 32;
	const uint64_t tail = (vring_buffer_get_summary(buffer) & length_and_id) |
			      (uint64_t)(flags | vring_direction_flag(writable))
				      << VRING_SLOTS_SHIFT;

	/* Pairs with the driver's barrier between reading the flags and reading the buffer. */
	__atomic_store_n(word, tail, __ATOMIC_RELEASE);
	if (!fast)
		vring_log_field(ring, VRING_DESCRIPTORS, word, sizeof(*word));
}

/* Mark the slots of a buffer at `at`, but for the first `skip`. Return the position after it. */
static __rte_always_inline struct vring_position
packed_mark_slots(struct virtq *ring, struct vring_position at, const struct vring_buffer *buffer,
		  uint32_t skip, bool writable, bool fast)
{
	for (uint32_t slot = 0; slot < buffer->slots; slot++) {
		const uint16_t more = slot + 1 < buffer->slots ? VRING_DESC_F_NEXT : 0;

		if (slot >= skip)
			packed_write_used(ring, &ring->packed.descriptors[at.index], buffer,
					  packed_used_flags(at.wrap) | more, writable, fast);
		at = packed_advance(ring, at, 1);
	}
	return at;
}

/* Mark `count` buffers of one slot each, which the ring has room for before its end. */
static __rte_always_inline void
packed_mark_run(struct virtq *ring, struct vring_position at, const struct vring_buffer *buffers,
		size_t count, bool writable, bool fast)
{
	struct vring_packed_desc *descriptors = &ring->packed.descriptors[at.index];
	const uint16_t flags = packed_used_flags(at.wrap);

#pragma GCC unroll 4
	for (size_t i = 0; i < count; i++)
		packed_write_used(ring, &descriptors[i], &buffers[i], flags, writable, fast);
}

/*
 * The first slot is written last, so the guest sees the whole batch or none of it, as it must a
 * merged frame (virtio 1.2, 2.8.9). Every slot is marked used, even those inside a chain, which the
 * guest skips (2.8.6); all but a chain's last keep NEXT. packed_recover() depends on these three
 * facts. The first `singles` buffers are known to have one slot each.
 */
static __rte_always_inline struct vring_position
packed_complete(struct virtq *ring, struct vring_position first, const struct vring_buffer *buffers,
		uint32_t count, uint32_t singles, bool writable, bool fast)
{
	if (likely(count <= singles && first.index + count <= ring->size)) {
		packed_mark_run(ring, (struct vring_position){first.index + 1, first.wrap},
				buffers + 1, count - 1, writable, fast);
		packed_mark_run(ring, first, buffers, 1, writable, fast);
		return packed_advance(ring, first, count);
	}

	struct vring_position at = packed_mark_slots(ring, first, buffers, 1, writable, fast);

	for (uint32_t i = 1; i < count;) {
		/* A run of buffers of one slot, up to the end of the ring, then one of any kind. */
		const uint32_t most = RTE_MIN(count, i + ring->size - at.index);
		uint32_t end = i;

		while (end < most && likely(buffers[end].slots == 1))
			end++;
		packed_mark_run(ring, at, &buffers[i], end - i, writable, fast);
		at = packed_advance(ring, at, end - i);
		i = end;
		if (i < count)
			at = packed_mark_slots(ring, at, &buffers[i++], 0, writable, fast);
	}
	packed_write_used(ring, &ring->packed.descriptors[first.index], buffers,
			  packed_used_flags(first.wrap), writable, fast);
	return at;
}

/* virtio 1.2, 2.8.10: whether the guest wants to hear of completions between two positions. */
static __rte_always_inline bool
packed_wants_call(const struct virtq *ring, struct vring_position before,
		  struct vring_position after)
{
	/* Pairs with the driver's barrier between writing the offset and the flags. */
	uint16_t flags = __atomic_load_n(&ring->packed.driver->flags, __ATOMIC_ACQUIRE);

	if (flags != VRING_PACKED_EVENT_FLAG_DESC || !vring_has(ring, VIRTIO_RING_F_EVENT_IDX))
		return flags != VRING_PACKED_EVENT_FLAG_DISABLE;

	struct vring_position event = packed_decode(vring_load(ring->packed.driver->off_wrap));

	return ring->call_owed ||
	       packed_distance(ring, before, event) < packed_distance(ring, before, after);
}

/*
 * Replace the position, which holds the front end's base, by the one that the ring shows, and mend
 * what the last back end left. `marked` says that the ring carries our mark.
 */
void packed_recover(struct virtq *ring, bool marked);

#endif /* SLUICE_VRING_PACKED_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Finding our position in a packed ring. After a back end has died the front end cannot tell us,
 * and QEMU sends the base from which it last started the ring. But the ring can (virtio 1.2,
 * 2.8.1):
 *
 * A driver sets AVAIL in every slot that it offers, and a device leaves that flag alone. So the
 * driver's position is where AVAIL changes, and the ring is a record of the last `size` slots
 * before it. In that record the device's position follows the last used descriptor, together with
 * the slots that this stands for.
 *
 * We mark all the slots that we complete, so in a ring of ours a used descriptor stands for itself.
 * Other back ends mark only the first slot of a chain (2.8.6) or, with IN_ORDER, of a batch
 * (2.8.8), and the slots that they skip still look available. Recovery marks those too, after which
 * the ring is one of ours.
 *
 * Where the evidence is in doubt, marking is the safe choice. A driver never reads a slot that has
 * been skipped, and if it was a buffer after all, the driver gets it back empty, as a dropped
 * frame. The guest may run meanwhile, but it writes only over slots that it has had back.
 */

#include <linux/virtio_net.h>

#include <rte_debug.h>

#include "packed.h"

/* The slots before the driver's position. An offset in it runs from 0, the oldest, to `size`. */
struct record {
	struct virtq *ring;
	struct vring_position oldest;
	uint32_t base;	    /* The front end's base, as an offset. It may be anything. */
	uint32_t end;	    /* After the last slot that is known to be completed. */
	bool ends_in_used;  /* That slot is marked used, and not yet offered again. */
	uint32_t gaps;	    /* Runs of slots that look available, but precede a used one. */
	uint32_t first_gap; /* The start of the first, if there is one. */
};

/* A run of descriptors that NEXT links. The last carries the id (virtio 1.2, 2.8.6). */
struct chain {
	uint32_t slots; /* 0 if the record ends first. */
	uint16_t id;
};

static struct vring_position
position_at(const struct record *record, uint32_t offset)
{
	return packed_advance(record->ring, record->oldest, offset);
}

static struct vring_packed_desc *
descriptor_at(const struct record *record, uint32_t offset)
{
	return &record->ring->packed.descriptors[position_at(record, offset).index];
}

static struct chain
chain_at(const struct record *record, uint32_t offset)
{
	for (uint32_t at = offset; at < record->ring->size; at++) {
		const union packed_tail tail = packed_load_tail(descriptor_at(record, at));

		if ((tail.flags & VRING_DESC_F_NEXT) == 0)
			return (struct chain){at + 1 - offset, tail.id};
	}
	return (struct chain){0};
}

/* The slot that the driver will write next, in the lap in which it was last written. */
static struct vring_position
find_oldest(const struct virtq *ring)
{
	const bool lap = (packed_owner(ring, 0) & PACKED_AVAIL) != 0;

	for (uint16_t slot = 1; slot < ring->size; slot++)
		if (((packed_owner(ring, slot) & PACKED_AVAIL) != 0) != lap)
			return (struct vring_position){slot, !lap};
	return (struct vring_position){0, lap};
}

/* A ring that was never used reads as a lap of used descriptors, and so ends at its first slot. */
static struct record
read_record(struct virtq *ring)
{
	struct record record = {.ring = ring, .oldest = find_oldest(ring)};

	record.base = packed_distance(ring, record.oldest, ring->position);
	for (uint32_t offset = 0; offset < ring->size; offset++) {
		const struct vring_position at = position_at(&record, offset);
		const uint16_t owner = packed_owner(ring, at.index);

		if (owner == packed_used_flags(at.wrap)) {
			if (offset > record.end && record.gaps++ == 0)
				record.first_gap = record.end;
			record.end = offset + 1;
			record.ends_in_used = true;
		} else if (owner == packed_offered_flags(!at.wrap)) {
			/* The driver has come round to it just now, so it has had all of these
			 * back. */
			record.end = offset + 1;
			record.ends_in_used = false;
			record.gaps = 0;
		}
	}
	return record;
}

/* Whether a device has completed this slot. Those of a new ring look used, but have no address. */
static bool
was_completed(const struct record *record, uint32_t offset)
{
	const struct vring_position at = position_at(record, offset);

	return packed_owner(record->ring, at.index) == packed_used_flags(at.wrap) &&
	       vring_load(descriptor_at(record, offset)->addr) != 0;
}

/* The offset after the first chain from `offset` on that has this id, or 0. */
static uint32_t
find_id(const struct record *record, uint32_t offset, uint16_t id)
{
	for (struct chain chain; (chain = chain_at(record, offset)).slots > 0;) {
		offset += chain.slots;
		if (chain.id == id)
			return offset;
	}
	return 0;
}

/*
 * Whether what looks like the next receive buffer is the rest of a completed one. Drivers give
 * all their receive buffers one shape, so a rest is shorter than the chains that follow it.
 */
static bool
is_rest_of_receive_buffer(const struct record *record, struct chain rest)
{
	const uint32_t after = record->end + rest.slots;
	const struct chain next = chain_at(record, after);

	if (next.slots == 0)
		return record->ends_in_used &&
		       (record->end < 2 || !was_completed(record, record->end - 2));
	return rest.slots < next.slots &&
	       (record->base != record->end ||
		chain_at(record, after + next.slots).slots == next.slots);
}

/*
 * Count the slots that were skipped along with the last used descriptor. That they bear its id
 * proves little, since a driver may give the id that it last had back to its very next buffer.
 */
static uint32_t
skipped_after_used(const struct record *record, bool foreign)
{
	const struct virtq *ring = record->ring;
	const union packed_tail used = packed_load_tail(descriptor_at(record, record->end - 1));
	const struct chain rest = chain_at(record, record->end);

	if (!was_completed(record, record->end - 1))
		return 0;
	if (foreign && !ring->writable && vring_has(ring, VIRTIO_F_IN_ORDER))
		return RTE_MAX(find_id(record, record->end, used.id), record->end) - record->end;
	/* We keep NEXT in a used descriptor, and so does DPDK on a transmit ring. */
	if ((used.flags & VRING_DESC_F_NEXT) != 0)
		return rest.slots;
	if (rest.id != used.id)
		return 0;
	if (ring->writable)
		return foreign && is_rest_of_receive_buffer(record, rest) ? rest.slots : 0;
	/* QEMU does not, when it completes a buffer itself, but then its base is right. */
	return record->base == record->end + rest.slots ? rest.slots : 0;
}

/*
 * The same for a full ring, in which the used descriptor is overwritten. Such a ring shows no gaps,
 * so it may be another back end's even if it carries our mark.
 */
static uint32_t
skipped_in_full_ring(const struct record *record, bool foreign)
{
	const struct chain rest = chain_at(record, record->end);
	const uint32_t after = record->end + rest.slots;

	/* No two outstanding buffers have the same id. */
	if (find_id(record, after, rest.id) != 0)
		return rest.slots;
	if (!foreign)
		return 0;
	if (record->ring->writable)
		return is_rest_of_receive_buffer(record, rest) ? rest.slots : 0;
	return record->base == after ? rest.slots : 0;
}

/*
 * Make a slot a used descriptor of no length, if it looks available or, with `also_used`, is used.
 * The exchange fails if the driver has taken the slot for its next lap meanwhile.
 */
static void
complete_slot(const struct record *record, uint32_t offset, uint16_t id, bool also_used)
{
	struct virtq *ring = record->ring;
	const bool wrap = position_at(record, offset).wrap;
	struct vring_packed_desc *descriptor = descriptor_at(record, offset);
	union packed_tail seen = packed_load_tail(descriptor);
	const uint16_t owner = seen.flags & PACKED_OWNER_FLAGS;
	const union packed_tail used = {
		.id = id,
		.flags = packed_used_flags(wrap) | (seen.flags & VRING_DESC_F_NEXT) |
			 vring_direction_flag(ring->writable),
	};

	if (owner != packed_offered_flags(wrap) && !(also_used && owner == packed_used_flags(wrap)))
		return;
	/* Pairs with the driver's barrier between reading the flags and reading what follows. */
	if (__atomic_compare_exchange_n(packed_tail_word(descriptor), &seen.word, used.word, false,
					__ATOMIC_RELEASE, __ATOMIC_RELAXED))
		vring_log_field(ring, VRING_DESCRIPTORS, packed_tail_word(descriptor),
				sizeof(used));
}

/*
 * Complete the slots from `first` up to `end`. If the guest waits at any, it is at the first, so
 * that is written last: if we die here too, the next back end finds what we found.
 */
static void
complete_slots(const struct record *record, uint32_t first, uint32_t end, bool also_used)
{
	if (first == end)
		return;

	struct chain chain = chain_at(record, first);
	const uint16_t first_id = chain.id;
	uint32_t chain_end = first + chain.slots;

	for (uint32_t offset = first + 1; offset < end; offset++) {
		if (offset == chain_end) {
			chain = chain_at(record, offset);
			chain_end += chain.slots;
		}
		complete_slot(record, offset, chain.id, also_used);
	}
	complete_slot(record, first, first_id, also_used);
}

void
packed_recover(struct virtq *ring, bool marked)
{
	const struct record record = read_record(ring);
	/*
	 * A ring of ours has at most one gap: our death in the middle of a batch, whose first slot
	 * is written last, or a buffer that QEMU has completed at its stale position. So more mean
	 * that another back end has served it, even if that left our mark in place. A ring without
	 * the mark is taken at the front end's word if nothing in it says otherwise.
	 */
	const bool agrees = record.gaps == 0 && record.ends_in_used && record.base == record.end;
	const bool foreign = record.gaps > 1 || (!marked && !agrees);
	/* A torn batch goes back empty as a whole, lest a frame lose only its first buffer. */
	const bool torn = record.gaps == 1 &&
			  (marked || (ring->writable && vring_has(ring, VIRTIO_NET_F_MRG_RXBUF)));
	uint32_t end = record.end;

	if (record.ends_in_used)
		end += skipped_after_used(&record, foreign);
	else
		end += skipped_in_full_ring(&record, foreign);
	RTE_ASSERT(end <= ring->size);
	complete_slots(&record, record.gaps > 0 ? record.first_gap : record.end, end, torn);
	vring_move(ring, position_at(&record, end));
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Finding our place in a packed ring after a crash.
 *
 * The front end cannot tell us, but the ring can. We mark every slot that we complete, and a driver
 * that offers a slot again flips only its AVAIL flag. So USED says in which lap we last passed a
 * slot, whatever the driver is doing meanwhile, and our position is where that changes.
 */

#include "packed.h"

static bool
last_completed_lap(const struct virtq *ring, uint16_t slot)
{
	return (packed_owner(ring, slot) & PACKED_USED) != 0;
}

static struct vring_position
find_boundary(const struct virtq *ring)
{
	const bool lap = last_completed_lap(ring, 0);

	for (uint16_t slot = 1; slot < ring->size; slot++)
		if (last_completed_lap(ring, slot) != lap)
			return (struct vring_position){slot, lap};
	return (struct vring_position){0, !lap};
}

static bool
is_completed(const struct virtq *ring, struct vring_position at)
{
	return packed_owner(ring, at.index) == packed_used_flags(at.wrap);
}

static struct vring_position
step_back(const struct virtq *ring, struct vring_position at)
{
	if (at.index == 0)
		return (struct vring_position){ring->size - 1, !at.wrap};
	return (struct vring_position){at.index - 1, at.wrap};
}

/*
 * Find a used slot that follows one still on offer. Two things leave that behind: our death in the
 * middle of packed_complete(), and QEMU, which on losing its back end may complete a transmit
 * buffer at the stale position that it remembers.
 */
static bool
find_stray_completion(const struct virtq *ring, struct vring_position *stray)
{
	for (uint16_t slot = 0; slot < ring->size; slot++) {
		*stray = (struct vring_position){slot, last_completed_lap(ring, slot)};
		if (is_completed(ring, *stray) && packed_is_offered(ring, step_back(ring, *stray)))
			return true;
	}
	return false;
}

/* The guest is waiting at the start of the run of offered slots that ends at `stray`. */
static struct vring_position
start_of_run(const struct virtq *ring, struct vring_position stray)
{
	struct vring_position at = stray;

	for (uint16_t n = 1; n < ring->size && packed_is_offered(ring, step_back(ring, at)); n++)
		at = step_back(ring, at);
	return at;
}

/*
 * Complete every buffer from the position through those marked used at `stray`. The guest has seen
 * none of them, and their lengths are partly lost, so they go back empty, as dropped frames.
 */
static void
void_through(struct virtq *ring, struct vring_position stray)
{
	struct vring_buffer buffers[VRING_BATCH_BUFFERS];
	struct vring_position at = ring->position;
	const uint32_t before_stray = packed_distance(ring, at, stray);
	uint32_t count = 0;
	uint16_t slots = 0;

	for (uint32_t seen = 1; seen <= ring->size && count < RTE_DIM(buffers); seen++) {
		union packed_tail tail = packed_load_tail(&ring->packed.descriptors[at.index]);

		at = packed_advance(ring, at, 1);
		slots++;
		if ((tail.flags & VRING_DESC_F_NEXT) != 0)
			continue;
		buffers[count++] = (struct vring_buffer){.id = tail.id, .slots = slots};
		slots = 0;
		if (seen > before_stray && !is_completed(ring, at))
			break;
	}
	if (count > 0)
		vring_move(ring, packed_complete(ring, ring->position, buffers, count,
						 ring->writable, false));
}

static uint16_t
id_at(const struct virtq *ring, struct vring_position at)
{
	return packed_load_tail(&ring->packed.descriptors[at.index]).id;
}

/*
 * When QEMU completes a chain it marks only the first slot. The rest, which ends at the base that
 * QEMU sends, still looks like a buffer on offer and must not go out as a frame.
 */
static void
void_rest_of_chain(struct virtq *ring, struct vring_position base)
{
	struct vring_position at = ring->position;
	const uint32_t slots = packed_distance(ring, at, base);
	const struct vring_buffer rest = {.id = id_at(ring, step_back(ring, at)), .slots = slots};

	if (ring->writable || slots == 0 || slots >= ring->size)
		return;
	for (uint32_t n = 0; n < slots; n++, at = packed_advance(ring, at, 1))
		if (!packed_is_offered(ring, at) || id_at(ring, at) != rest.id)
			return;
	vring_move(ring, packed_complete(ring, ring->position, &rest, 1, false, false));
}

void
packed_recover(struct virtq *ring)
{
	const struct vring_position base = ring->position;
	struct vring_position stray;

	if (find_stray_completion(ring, &stray)) {
		ring->position = start_of_run(ring, stray);
		void_through(ring, stray);
	} else {
		ring->position = find_boundary(ring);
	}
	void_rest_of_chain(ring, base);
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <fcntl.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

#include <rte_cycles.h>

#include "batch.h"

#define OVERTAKE_GAP_US 50

bool
vring_backlog_attach(struct virtq *ring, struct vring_backlog *backlog)
{
	if (pipe2(backlog->pipe, O_CLOEXEC | O_NONBLOCK) != 0)
		return false;
	ring->backlog = backlog;
	return true;
}

void
vring_backlog_detach(struct virtq *ring)
{
	if (ring->backlog == NULL)
		return;
	vring_backlog_rewind(ring);
	close(ring->backlog->pipe[0]);
	close(ring->backlog->pipe[1]);
	ring->backlog = NULL;
}

void
vring_backlog_rewind(struct virtq *ring)
{
	struct vring_backlog *backlog = ring->backlog;

	if (!ring->behind)
		return;

	for (uint32_t i = 0; i < backlog->count; i++) {
		if (backlog->loans[i] != NULL)
			backlog->loans[i]->owed = false;
		backlog->loans[i] = NULL;
	}
	backlog->count = 0;
	vring_store(backlog->slots, 0);
	backlog->lent_descriptors = 0;
	vring_move(ring, backlog->used);
	ring->behind = false;
}

static struct vring_position
advance(const struct virtq *ring, struct vring_position at, uint32_t slots)
{
	if (ring->is_packed)
		return packed_advance(ring, at, slots);
	return (struct vring_position){.index = at.index + slots};
}

void
vring_backlog_append(struct virtq *ring, const struct vring_batch *batch, uint32_t count)
{
	struct vring_backlog *backlog = ring->backlog;
	uint32_t slots = 0;

	if (backlog->count == 0)
		backlog->used = ring->position;
	for (uint32_t i = 0; i < count; i++) {
		backlog->buffers[backlog->count + i] = batch->buffers[i];
		slots += batch->buffers[i].slots;
	}
	backlog->count += count;
	vring_store(backlog->slots, backlog->slots + slots);
	vring_move(ring, advance(ring, ring->position, slots));
	/* Fetching counts a lap from the position, so it cannot notice this. */
	if (backlog->slots > ring->size)
		vring_break(ring, VRING_FAULT_AVAIL_INDEX);
}

/* Overtaking */

/* Note buffer `index`, which is `from` slots into the backlog, as being `to` slots into it. */
static void
rewrite_buffer(struct virtq *ring, uint32_t index, uint32_t from, uint32_t to)
{
	struct vring_backlog *backlog = ring->backlog;
	const struct vring_buffer *buffer = &backlog->buffers[index];

	if (!ring->is_packed) {
		backlog->rewritten.heads[to] = vring_order16(ring, buffer->id, false);
		return;
	}
	for (uint32_t slot = 0; slot < buffer->slots; slot++) {
		const uint16_t source = packed_advance(ring, backlog->used, from + slot).index;
		const bool wrap = packed_advance(ring, backlog->used, to + slot).wrap;
		const union packed_tail tail = packed_load_tail(&ring->packed.descriptors[source]);

		backlog->rewritten.descriptors[to + slot] = (struct vring_packed_desc){
			.addr = vring_load(ring->packed.descriptors[source].addr),
			.len = tail.length,
			.id = tail.id,
			.flags = (tail.flags & ~PACKED_OWNER_FLAGS) | packed_offered_flags(wrap),
		};
	}
}

/*
 * Half a rewrite would list one buffer twice and lose another, and SIGKILL can fall between any two
 * of our stores. It does not interrupt a read from a pipe that already holds the bytes.
 *
 * The driver writes none of these entries until we complete them, and reads only a packed slot's
 * AVAIL and USED flags, which keep their values.
 */
static void
store_rewritten(struct virtq *ring, uint32_t slots)
{
	struct vring_backlog *backlog = ring->backlog;
	const enum vring_area area = ring->is_packed ? VRING_DESCRIPTORS : VRING_DRIVER_AREA;
	const size_t entry = ring->is_packed ? sizeof(struct vring_packed_desc) : sizeof(uint16_t);
	char *entries = (char *)ring->area[area] +
			(ring->is_packed ? 0 : offsetof(struct vring_avail, ring));
	const uint32_t first = backlog->used.index % ring->size;
	const uint32_t before_end = RTE_MIN(slots, ring->size - first);
	const struct iovec to[] = {{entries + first * entry, before_end * entry},
				   {entries, (slots - before_end) * entry}};
	const char *from = (const char *)&backlog->rewritten;
	const ssize_t size = (ssize_t)(slots * entry);

	/* The pipe may be smaller than usual. And if memory is gone, the fault guard must see that.
	 */
	if (write(backlog->pipe[1], from, size) < 0 || readv(backlog->pipe[0], to, 2) != size) {
		memcpy(to[0].iov_base, from, to[0].iov_len);
		memcpy(to[1].iov_base, from + to[0].iov_len, to[1].iov_len);
	}
	for (size_t i = 0; i < RTE_DIM(to); i++)
		vring_log_field(ring, area, to[i].iov_base, to[i].iov_len);
}

/* Put the picked buffers first in the ring. The others among the first `end` keep their order. */
static void
overtake(struct virtq *ring, const uint16_t *picks, uint32_t count, const bool *picked,
	 uint32_t end)
{
	const struct vring_buffer *buffers = ring->backlog->buffers;
	uint16_t offsets[VRING_BACKLOG_BUFFERS] = {0};
	uint32_t slots = 0;

	for (uint32_t i = 0, offset = 0; i < end; offset += buffers[i++].slots)
		offsets[i] = offset;
	for (uint32_t i = 0; i < count; slots += buffers[picks[i++]].slots)
		rewrite_buffer(ring, picks[i], offsets[picks[i]], slots);
	for (uint32_t i = 0; i < end; i++) {
		if (picked[i])
			continue;
		rewrite_buffer(ring, i, offsets[i], slots);
		slots += buffers[i].slots;
	}
	store_rewritten(ring, slots);
}

/* Completing */

static void
remove_picked(struct virtq *ring, const bool *picked)
{
	struct vring_backlog *backlog = ring->backlog;
	uint32_t kept = 0, slots = backlog->slots;

	for (uint32_t i = 0; i < backlog->count; i++) {
		struct vring_loan *loan = backlog->loans[i];

		backlog->loans[i] = NULL;
		if (!picked[i]) {
			backlog->buffers[kept] = backlog->buffers[i];
			backlog->loans[kept++] = loan;
			continue;
		}
		slots -= backlog->buffers[i].slots;
		if (loan != NULL)
			loan->owed = false;
	}
	backlog->count = kept;
	vring_store(backlog->slots, slots);
	ring->behind = kept > 0;
}

/* Complete the first `count` buffers of a dequeue ring, which is the usual case. */
static bool
complete_in_turn(struct virtq *ring, uint32_t count)
{
	struct vring_backlog *backlog = ring->backlog;
	const struct vring_position before = backlog->used;
	const struct vring_kind kind = vring_general_kind(ring);
	const struct vring_kind fast = {.packed = kind.packed, .fast = true};
	const uint32_t kept = backlog->count - count;

	if (count == 0 || backlog->slots > ring->size)
		return false;
	backlog->used = vring_is_plain(ring) && ring->log.bitmap == NULL ?
				vring_publish(ring, before, backlog->buffers, count, fast) :
				vring_publish(ring, before, backlog->buffers, count, kind);
	for (uint32_t i = 0; i < count; i++)
		if (backlog->loans[i] != NULL)
			backlog->loans[i]->owed = false;
	memmove(backlog->buffers, backlog->buffers + count, kept * sizeof(backlog->buffers[0]));
	memmove(backlog->loans, backlog->loans + count, kept * sizeof(struct vring_loan *));
	memset(backlog->loans + kept, 0, count * sizeof(struct vring_loan *));
	backlog->count = kept;
	vring_store(backlog->slots,
		    backlog->slots -
			    (kind.packed ? packed_distance(ring, before, backlog->used) : count));
	ring->behind = kept > 0;
	return vring_announce(ring, before, backlog->used, kind);
}

bool
vring_backlog_complete(struct virtq *ring, const uint16_t *picks, uint32_t count)
{
	struct vring_backlog *backlog = ring->backlog;
	const struct vring_position before = backlog->used;
	const struct vring_kind kind = vring_general_kind(ring);
	struct vring_buffer buffers[VRING_BACKLOG_BUFFERS];
	bool picked[VRING_BACKLOG_BUFFERS];
	bool in_turn = true;
	uint32_t end = 0;

	if (count == 0 || backlog->slots > ring->size)
		return false;
	memset(picked, 0, backlog->count);
	for (uint32_t i = 0; i < count; i++) {
		buffers[i] = backlog->buffers[picks[i]];
		picked[picks[i]] = true;
		in_turn &= picks[i] == i;
		end = RTE_MAX(end, picks[i] + 1u);
	}
	if (!in_turn)
		overtake(ring, picks, count, picked, end);
	backlog->used = vring_publish(ring, before, buffers, count, kind);
	remove_picked(ring, picked);
	return vring_announce(ring, before, backlog->used, kind);
}

static bool
may_overtake(struct virtq *ring, enum vring_urgency urgency, uint32_t blocked_descriptors)
{
	struct vring_backlog *backlog = ring->backlog;

	if (urgency >= VRING_AT_ONCE ||
	    blocked_descriptors >= RTE_MIN(ring->size / 4u, (uint32_t)VRING_MAX_BLOCKED))
		return true;
	if (urgency == VRING_IF_CROWDED)
		return false;

	const uint64_t now = rte_rdtsc();

	if (now - backlog->overtaken_at < rte_get_tsc_hz() / US_PER_S * OVERTAKE_GAP_US)
		return false;
	backlog->overtaken_at = now;
	return true;
}

bool
vring_backlog_settle(struct virtq *ring, enum vring_urgency urgency)
{
	struct vring_backlog *backlog = ring->backlog;
	uint16_t picks[VRING_BACKLOG_BUFFERS];
	uint32_t count = 0, in_turn = 0, lent = 0, blocked = 0;

	for (uint32_t i = 0; i < backlog->count; i++) {
		const struct vring_loan *loan = backlog->loans[i];

		if (loan != NULL && urgency != VRING_LOANS_TOO && vring_loan_is_out(loan)) {
			lent += backlog->buffers[i].descriptors;
			continue;
		}
		if (count == i)
			in_turn++;
		else
			blocked += backlog->buffers[i].descriptors;
		picks[count++] = i;
	}
	backlog->lent_descriptors = lent;
	if (blocked > 0 && may_overtake(ring, urgency, blocked))
		return vring_backlog_complete(ring, picks, count);
	return complete_in_turn(ring, in_turn);
}

bool
vring_backlog_defer(struct virtq *ring, const struct vring_batch *batch, uint32_t count)
{
	const uint32_t first = ring->backlog->count;
	uint16_t picks[VRING_BATCH_BUFFERS];

	vring_backlog_append(ring, batch, count);
	if (!ring->writable)
		return vring_backlog_settle(ring, VRING_IF_CROWDED);
	/* These hold frames, which cannot wait for a NIC to fill the buffers ahead of them. */
	for (uint32_t i = 0; i < count; i++)
		picks[i] = first + i;
	return vring_backlog_complete(ring, picks, count);
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The fast routines take runs of the two kinds of buffer that drivers use for nearly every frame:
 * one descriptor, or one short indirect table. Anything else, and anything wrong, is left to
 * vring_walk(), one buffer at a time.
 */

#include <string.h>

#include <rte_atomic.h>

#include "fetch.h"
#include "lookahead.h"
#include "translate.h"
#include "walk.h"

/* Linux's longest table has 19 entries, and 47 with BIG TCP. */
#define FAST_TABLE_ENTRIES 64

/* A run of buffers that is being fetched. It lives in registers. */
struct run {
	struct vring_view view;
	struct span window; /* A copy of the ring's, and its index. */
	uint32_t window_index;
	struct vring_buffer *buffer;
	uint32_t piece_count;
	bool headers_are_read;
};

/* Whether `length` bytes at `address` lie within one span, and not 0 of them. */
static __rte_always_inline bool
span_covers(const struct span *span, uint64_t address, uint32_t length)
{
	const uint64_t first = address - span->start, last = first + length - 1;

	return first <= last && last < span->size;
}

/* The one span that covers a range and allows `access` to it, or NULL. */
static __rte_always_inline const struct span *
find_cover(struct virtq *ring, uint64_t address, uint32_t length, uint8_t access)
{
	const struct span *span = vring_find_span(ring, address);

	return span != NULL && span_covers(span, address, length) && (span->access & access) != 0 ?
		       span :
		       NULL;
}

/* Translate a range of data, or return false if that would not give exactly one piece. */
static __rte_always_inline bool
translate(struct virtq *ring, struct run *run, uint64_t address, uint32_t length, bool writable,
	  char **data)
{
	if (unlikely(!span_covers(&run->window, address, length))) {
		const struct span *span =
			find_cover(ring, address, length, vring_data_access(writable));

		if (span == NULL)
			return false;
		vring_set_window(ring, span);
		run->window = *span;
		run->window_index = ring->window_index;
	}
	*data = run->window.host + (address - run->window.start);
	return true;
}

/* A table is read whatever its ring's direction, which an enqueue ring's window need not allow. */
static __rte_always_inline bool
translate_table(struct virtq *ring, struct run *run, struct vring_head head, bool writable,
		char **table)
{
	if (!writable)
		return translate(ring, run, head.address, head.length, false, table);

	const struct span *span = find_cover(ring, head.address, head.length, ACCESS_READ);

	if (span != NULL)
		*table = span->host + (head.address - span->start);
	return span != NULL;
}

static __rte_always_inline void
record_piece(const struct run *run, struct vring_piece *piece, char *data, uint32_t length,
	     bool writable)
{
	prefetch_start(data, length, run->headers_are_read, writable);
	piece->data = data;
	piece->length = length;
	if (writable)
		piece->span = run->window_index;
}

static __rte_always_inline bool
take_piece(struct virtq *ring, struct run *run, struct vring_piece *piece, uint64_t address,
	   uint32_t length, bool writable)
{
	char *data;

	if (!translate(ring, run, address, length, writable, &data))
		return false;
	record_piece(run, piece, data, length, writable);
	return true;
}

static __rte_always_inline void
record_buffer(struct run *run, uint16_t id, uint32_t length, uint32_t pieces)
{
	vring_buffer_set(run->buffer++, vring_buffer_summary(length, id), run->piece_count, pieces);
	run->piece_count += pieces;
}

/*
 * Whether entry `index` of a table is an ordinary one. A split ring's must link to the next
 * (virtio 1.2, 2.7.5.3). For a packed ring's, see add_table() in walk.c.
 */
static __rte_always_inline bool
is_ordinary_entry(const struct vring_desc *entry, uint32_t index, bool last, struct vring_kind kind)
{
	const uint16_t direction = vring_direction_flag(kind.writable);

	/* The two layouts have their flags in different places. */
	if (kind.packed)
		return (entry->next & direction) == direction;
	if (last)
		return (entry->flags & VRING_SHAPE_FLAGS) == direction;
	return (entry->flags & VRING_SHAPE_FLAGS) == (direction | VRING_DESC_F_NEXT) &&
	       entry->next == index + 1;
}

static __rte_always_inline bool
take_table(struct virtq *ring, struct vring_batch *batch, struct run *run, struct vring_head head,
	   struct vring_kind kind)
{
	const uint32_t entries = head.length / sizeof(struct vring_desc);
	struct vring_piece *pieces = &batch->pieces[run->piece_count];
	uint64_t length = 0;
	char *table;

	if (head.length % sizeof(struct vring_desc) != 0 || entries > FAST_TABLE_ENTRIES ||
	    run->piece_count + entries > VRING_MAX_PIECES || batch->budget <= 0 ||
	    !translate_table(ring, run, head, kind.writable, &table))
		return false;
	for (uint32_t i = 0; i < entries; i++) {
		struct vring_desc entry;

		memcpy(&entry, table + i * sizeof(entry), sizeof(entry));
		/* The compiler must not go back to guest memory for what was copied. */
		rte_compiler_barrier();
		if (!is_ordinary_entry(&entry, i, i + 1 == entries, kind) ||
		    !take_piece(ring, run, &pieces[i], entry.addr, entry.len, kind.writable))
			return false;
		length += entry.len;
	}
	if (length > UINT32_MAX)
		return false;
	batch->budget -= (int32_t)entries;
	batch->iotlb_hits += entries;
	record_buffer(run, head.id, length, entries);
	return true;
}

static __rte_always_inline bool
take_buffer(struct virtq *ring, struct vring_batch *batch, struct run *run, struct vring_head head,
	    bool with_tables, struct vring_kind kind)
{
	if (with_tables && vring_head_is_table(head))
		return take_table(ring, batch, run, head, kind);
	if (head.flags != vring_direction_flag(kind.writable) ||
	    !take_piece(ring, run, &batch->pieces[run->piece_count], head.address, head.length,
			kind.writable))
		return false;
	record_buffer(run, head.id, head.length, 1);
	return true;
}

static __rte_always_inline struct run
begin_run(const struct virtq *ring, struct vring_batch *batch)
{
	return (struct run){
		.view = vring_view_at(ring, batch->next),
		.window = *ring->window,
		.window_index = ring->window_index,
		.buffer = &batch->buffers[batch->count],
		.piece_count = batch->piece_count,
		.headers_are_read = ring->headers_are_read,
	};
}

/* Add to the batch the `taken` buffers of a run, which have `pieces` in all. */
static __rte_always_inline void
end_run(const struct virtq *ring, struct vring_batch *batch, uint32_t taken, uint32_t pieces,
	bool packed)
{
	if (batch->singles == batch->count && pieces == taken)
		batch->singles += taken;
	batch->count += taken;
	batch->piece_count += pieces;
	batch->iotlb_hits += pieces;
	if (packed)
		batch->next = packed_advance(ring, batch->next, taken);
	else
		batch->next.index += taken;
}

/*
 * The commonest buffers: one descriptor, within the window. This loop calls nothing. It only
 * extends the batch's singles, so that one index serves for buffers and pieces.
 */
static __rte_always_inline uint32_t
take_singles(const struct virtq *ring, struct vring_batch *batch, size_t limit,
	     struct vring_kind kind)
{
	const struct run run = begin_run(ring, batch);
	const size_t first = batch->singles;
	uint64_t address, summary;
	size_t taken = 0;

	if (!kind.packed)
		lookahead_scattered_descriptors(run.view, limit);
	if (first != batch->count)
		return 0;
	for (; taken < limit; taken++) {
		if (unlikely(!vring_view_single(run.view, taken, kind, &address, &summary) ||
			     !span_covers(&run.window, address, (uint32_t)summary)))
			break;
		record_piece(&run, &batch->pieces[first + taken],
			     run.window.host + (address - run.window.start), (uint32_t)summary,
			     kind.writable);
		vring_buffer_set(&batch->buffers[first + taken], summary, first + taken, 1);
	}
	return taken;
}

/* Out of line, the loop has all the registers to itself. */
static __rte_noinline uint32_t
fetch_singles(const struct virtq *ring, struct vring_batch *batch, uint32_t limit)
{
	return VRING_SPECIALISE(ring, take_singles, ring, batch, limit);
}

/* How many entries from the batch's end on a run may look at. */
static __rte_always_inline uint32_t
run_limit(struct virtq *ring, const struct vring_batch *batch, uint32_t wanted, bool packed)
{
	const struct vring_position from = batch->next;

	if (!packed)
		return split_offered(ring, from.index, wanted - batch->count, true);

	/*
	 * A batch never laps the ring, even if the guest offers a slot twice. One that was begun
	 * ahead of the position may since have been overtaken.
	 */
	const uint32_t end = from.wrap == ring->position.wrap ? ring->size : ring->position.index;

	return end > from.index ? RTE_MIN(wanted - batch->count, end - from.index) : 0;
}

/* Take buffers of one descriptor in any span, and indirect tables. Return how many. */
static __rte_always_inline uint32_t
take_others(struct virtq *ring, struct vring_batch *batch, uint32_t limit, struct vring_kind kind)
{
	const bool with_tables = vring_has(ring, VIRTIO_RING_F_INDIRECT_DESC);
	struct run run = begin_run(ring, batch);
	uint32_t taken = 0;

	/* A table is one more line to wait for, so have all of them on their way first. */
	if (with_tables && vring_head_is_table(vring_view_head(run.view, 0, kind.packed)))
		lookahead_buffers(run.view, &run.window, limit, kind);
	while (taken < limit &&
	       likely(take_buffer(ring, batch, &run, vring_view_head(run.view, taken, kind.packed),
				  with_tables, kind)))
		taken++;
	end_run(ring, batch, taken, run.piece_count - batch->piece_count, kind.packed);
	return taken;
}

/* Whether the batch still wants a buffer that is on offer behind a run of `taken` in `limit`. */
static __rte_always_inline bool
wants_more(const struct virtq *ring, const struct vring_batch *batch, uint32_t wanted,
	   uint32_t taken, uint32_t limit, bool packed)
{
	return packed ? batch->count < wanted && packed_is_offered(ring, batch->next) :
			taken < limit;
}

/* Go past what ended a run of single descriptors. Return whether to try another such run. */
static __rte_noinline bool
fetch_odd_buffers(struct virtq *ring, struct vring_batch *batch, uint32_t wanted)
{
	const uint32_t limit = run_limit(ring, batch, wanted, ring->is_packed);

	if (limit > 0 && batch->piece_count <= VRING_MAX_PIECES) {
		const uint32_t taken = VRING_SPECIALISE(ring, take_others, ring, batch, limit);

		if (!wants_more(ring, batch, wanted, taken, limit, ring->is_packed))
			return false;
		/* It came to the end of a packed ring. */
		if (taken == limit)
			return true;
	}
	/* One missing translation rarely comes alone, and a walk asks for all of them at once. */
	if (vring_has(ring, VIRTIO_F_ACCESS_PLATFORM))
		return vring_walk(ring, batch, wanted);
	return vring_walk(ring, batch, batch->count + 1);
}

static __rte_always_inline void
fetch_fast(struct virtq *ring, struct vring_batch *batch, uint32_t wanted, struct vring_kind kind)
{
	while (batch->piece_count <= VRING_MAX_PIECES) {
		const uint32_t limit = run_limit(ring, batch, wanted, kind.packed);
		const uint32_t taken = fetch_singles(ring, batch, limit);

		end_run(ring, batch, taken, taken, kind.packed);
		if (likely(!wants_more(ring, batch, wanted, taken, limit, kind.packed)))
			return;
		/* A run that merely came to the end of a packed ring goes on at its start. */
		if ((taken < limit || limit == 0) && !fetch_odd_buffers(ring, batch, wanted))
			return;
	}
	batch->shortage = VRING_BATCH_FULL;
}

static __rte_always_inline void
fetch_first(struct virtq *ring, struct vring_batch *batch, uint32_t wanted, struct vring_kind kind)
{
	fetch_fast(ring, batch, wanted, kind);
	lookahead_used(ring, batch->count, kind);
}

void
vring_fetch(struct virtq *ring, struct vring_batch *batch, uint32_t wanted)
{
	RTE_ASSERT(wanted <= VRING_BATCH_BUFFERS);
	vring_begin_batch(batch, ring->position);
	if (unlikely(!vring_takes_fast_routines(ring, batch)))
		vring_walk(ring, batch, wanted);
	else
		VRING_SPECIALISE(ring, fetch_first, ring, batch, wanted);
}

bool
vring_fetch_more(struct virtq *ring, struct vring_batch *batch, uint32_t wanted)
{
	const uint32_t most = RTE_MIN(wanted, (uint32_t)VRING_BATCH_BUFFERS);

	RTE_ASSERT(wanted >= batch->count);
	if (unlikely(!vring_takes_fast_routines(ring, batch) ||
		     batch->shortage == VRING_UNTRANSLATED))
		return vring_walk(ring, batch, wanted);
	VRING_SPECIALISE(ring, fetch_fast, ring, batch, most);
	if (batch->count == VRING_BATCH_BUFFERS)
		batch->shortage = VRING_BATCH_FULL;
	return batch->count >= wanted;
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The dequeue routines: one batch of frames from a ring into mbufs. */

#include "lend.h"
#include "unpack.h"

#define RING_IS_WRITABLE false

/*
 * A pool that is nearly empty gives what it can, and the other frames stay in the ring.
 * The pool's code is large, so the routines share these two.
 */
static __rte_noinline uint32_t
allocate(struct burst *burst, struct rte_mbuf **mbufs, uint32_t wanted)
{
	uint32_t count = wanted;

	while (count > 0 && unlikely(rte_mempool_get_bulk(burst->pool, (void **)mbufs, count) != 0))
		count /= 2;
	if (unlikely(count < wanted))
		queue_count_trouble(burst->queue, SLUICE_ALLOC_FAILED, 1);
	return count;
}

static __rte_noinline void
give_back(struct burst *burst, struct rte_mbuf **mbufs, uint32_t count)
{
	if (count > 0)
		rte_mempool_put_bulk(burst->pool, (void **)mbufs, count);
}

/* While a long frame is copied, the next can travel. */
static __rte_always_inline void
prefetch_next(const struct vring_batch *batch, uint32_t index)
{
	const struct vring_buffer *next = &batch->buffers[index + 1];

	if (index + 1 >= batch->count)
		return;
	for (int i = next->first_piece; i < next->first_piece + RTE_MIN(next->pieces, 2); i++)
		prefetch_rest(batch->pieces[i].data, batch->pieces[i].length, false);
}

/*
 * The short cut, for a run of buffers that are one piece and fit one mbuf. It calls nothing, and so
 * keeps its state in registers. Return where it stopped. If `*header` is then not blank, the last
 * frame came with it, and is not finished.
 */
static __rte_always_inline uint32_t
unpack_run(const struct burst *burst, struct rte_mbuf **mbufs, uint32_t index, uint32_t end,
	   struct virtio_net_hdr *header, enum vector_width width)
{
	const struct vring_batch *batch = &burst->batch;
	const struct mbuf_shape shape = mbuf_shape(burst);
	const uint32_t header_size = burst->header_size;
	const bool reads_headers = burst->ring->headers_are_read;

	for (; index < end; index++) {
		const struct vring_buffer *buffer = &batch->buffers[index];
		const uint32_t length = buffer->length - header_size;

		if (unlikely(buffer->pieces != 1 || length < RTE_ETHER_HDR_LEN ||
			     length > shape.longest))
			break;

		const char *data = batch->pieces[buffer->first_piece].data;
		struct rte_mbuf *m = mbufs[index];

		if (length > RTE_CACHE_LINE_SIZE)
			prefetch_next(batch, index);
		reset_mbuf(m, shape, length);
		copy_bytes((char *)m->buf_addr + shape.headroom, data + header_size, length, width);
		if (!reads_headers)
			continue;
		memcpy(header, data, sizeof(*header));
		/* The compiler must not go back to guest memory for what was copied. */
		rte_compiler_barrier();
		if (!unpack_header_is_blank(header))
			return index + 1;
	}
	return index;
}

static __rte_noinline enum unpack_result
unpack_any(struct burst *burst, uint32_t index, struct rte_mbuf *m)
{
	if (likely(burst->ring->backlog == NULL) && burst->job_count == 0)
		prefetch_next(&burst->batch, index);
	reset_mbuf(m, mbuf_shape(burst), 0);
	return unpack_buffer(burst, &burst->batch.buffers[index], m);
}

static __rte_always_inline bool
lend_some(struct burst *burst, struct rte_mbuf **packets, uint32_t *taken, uint32_t ready)
{
	const uint32_t before = *taken;

	*taken = lend_run(burst, packets, before, ready);
	return *taken != before;
}

/* Close the gaps that dropped frames have left. */
static __rte_noinline uint16_t
compact(struct rte_mbuf **packets, uint32_t count)
{
	uint16_t kept = 0;

	for (uint32_t i = 0; i < count; i++)
		if (packets[i] != NULL)
			packets[kept++] = packets[i];
	return kept;
}

static __rte_always_inline uint16_t
move_batch(struct burst *burst, struct rte_mbuf **packets, uint16_t count, struct variant variant)
{
	struct vring_batch *batch = &burst->batch;

	vring_fetch(burst->ring, batch, count, variant.ring);
	vring_prefetch(burst->ring, batch, batch->count == count, variant.ring);

	const uint32_t ready = allocate(burst, packets, batch->count);
	uint32_t taken = 0;
	bool gaps = false;

	burst->go_on = ready == count || (ready > 0 && batch->shortage == VRING_BATCH_FULL);
	while (taken < ready) {
		struct virtio_net_hdr header = {0};
		enum unpack_result result;

		if (variant.ring.fast)
			taken = unpack_run(burst, packets, taken, ready, &header, variant.width);
		if (!unpack_header_is_blank(&header)) {
			result = unpack_finish(burst, packets[taken - 1], &header);
		} else if (taken == ready) {
			break;
		} else if (variant.ring.fast && unlikely(burst->ring->backlog != NULL) &&
			   lend_some(burst, packets, &taken, ready)) {
			continue;
		} else {
			result = unpack_any(burst, taken, packets[taken]);
			taken++;
		}
		if (likely(result == UNPACK_DELIVER))
			continue;
		packets[taken - 1] = NULL;
		gaps = true;
		if (result == UNPACK_HELD) {
			/* Later frames wait in the ring, to keep their order and spare the pool. */
			give_back(burst, packets + taken, ready - taken);
			burst->go_on = true;
			break;
		}
	}
	burst_complete(burst, taken, variant);
	return gaps ? compact(packets, taken) : taken;
}

static uint16_t
general(struct burst *burst, struct rte_mbuf **packets, uint16_t count)
{
	return move_batch(burst, packets, count, (struct variant){vring_general_kind(burst->ring)});
}

FOR_EACH_WIDTH(DEFINE_FAST_ROUTINES)

burst_routine *
dequeue_routine(bool fast, bool packed, enum vector_width width)
{
	static burst_routine *const routines[][2] = {FOR_EACH_WIDTH(LIST_FAST_ROUTINES)};

	return fast ? routines[width][packed] : general;
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <rte_lcore.h>
#include <rte_malloc.h>
#include <rte_spinlock.h>

#include "extbuf.h"

/* Sizes are 4 KiB, 8 KiB and so on to 64 KiB, less one byte for the last. */
#define SMALLEST_SHIFT 12
#define SIZES 5
/* Of each size and NUMA node: two bursts, which makes 8 MiB for all sizes. */
#define KEPT 64

struct free_list {
	rte_spinlock_t lock;
	uint32_t count;
	struct extbuf *first;
} __rte_cache_aligned;

struct extbuf {
	struct rte_mbuf_ext_shared_info shared;
	struct free_list *home;
	struct extbuf *next;
	rte_iova_t iova;
	char data[] __rte_cache_aligned;
};

static struct free_list free_lists[RTE_MAX_NUMA_NODES][SIZES];

static struct extbuf *
take(struct free_list *list)
{
	rte_spinlock_lock(&list->lock);

	struct extbuf *buffer = list->first;

	if (buffer != NULL) {
		list->first = buffer->next;
		list->count--;
	}
	rte_spinlock_unlock(&list->lock);
	return buffer;
}

static void
give_back(void *address __rte_unused, void *opaque)
{
	struct extbuf *buffer = opaque;
	struct free_list *list = buffer->home;

	rte_spinlock_lock(&list->lock);

	const bool kept = list->count < KEPT;

	if (kept) {
		buffer->next = list->first;
		list->first = buffer;
		list->count++;
	}
	rte_spinlock_unlock(&list->lock);
	if (!kept)
		rte_free(buffer);
}

static struct extbuf *
create(struct free_list *home, uint16_t size)
{
	struct extbuf *buffer = rte_malloc_socket("sluice frame", sizeof(*buffer) + size,
						  RTE_CACHE_LINE_SIZE, SOCKET_ID_ANY);

	if (buffer == NULL)
		return NULL;
	buffer->shared.free_cb = give_back;
	buffer->shared.fcb_opaque = buffer;
	buffer->home = home;
	buffer->iova = rte_malloc_virt2iova(buffer);
	if (buffer->iova != RTE_BAD_IOVA)
		buffer->iova += sizeof(*buffer);
	return buffer;
}

bool
extbuf_attach(struct rte_mbuf *m, uint32_t length)
{
	const uint32_t needed = RTE_MIN(length + RTE_PKTMBUF_HEADROOM, (uint32_t)UINT16_MAX);
	const uint32_t shift = RTE_MAX(rte_log2_u32(needed), (uint32_t)SMALLEST_SHIFT);
	const uint16_t size = RTE_MIN(RTE_BIT32(shift), (uint32_t)UINT16_MAX);
	/* A thread that is not an lcore has no node. */
	const unsigned int node = rte_socket_id() < RTE_MAX_NUMA_NODES ? rte_socket_id() : 0;
	struct free_list *list = &free_lists[node][shift - SMALLEST_SHIFT];
	struct extbuf *buffer = take(list);

	RTE_ASSERT(length <= UINT16_MAX);
	if (buffer == NULL && (buffer = create(list, size)) == NULL)
		return false;
	rte_mbuf_ext_refcnt_set(&buffer->shared, 1);
	rte_pktmbuf_attach_extbuf(m, buffer->data, buffer->iova, size, &buffer->shared);
	/* The longest frames eat into the headroom, but must stay aligned. */
	m->data_off = RTE_ALIGN_FLOOR(needed - length, RTE_CACHE_LINE_SIZE);
	return true;
}

void
extbuf_drain(void)
{
	for (size_t node = 0; node < RTE_DIM(free_lists); node++)
		for (size_t size = 0; size < SIZES; size++)
			for (struct extbuf *buffer;
			     (buffer = take(&free_lists[node][size])) != NULL;)
				rte_free(buffer);
}

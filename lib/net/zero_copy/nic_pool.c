/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <errno.h>
#include <pthread.h>

#include <rte_errno.h>
#include <rte_malloc.h>

#include "nic_pool.h"

#define OPS_NAME "sluice_inbox"

static struct nic_mbuf *
state_of(struct rte_mbuf *m)
{
	return rte_mbuf_to_priv(m);
}

static void
point_at(struct rte_mbuf *m, char *buffer, rte_iova_t iova)
{
	m->buf_addr = buffer;
	m->buf_iova = iova;
}

/* These need the pool's lock. */

static void
set_expected(struct nic_pool *pool, struct rte_mbuf *m, bool expected)
{
	pool->expected += expected - state_of(m)->expected;
	state_of(m)->expected = expected;
}

static void
put_mbuf(struct nic_pool *pool, struct rte_mbuf *m)
{
	pool->free[pool->free_count++] = m;
	if (pool->mempool == NULL)
		return;
	set_expected(pool, m, false);
	if (state_of(m)->loan != NULL) {
		char *own = rte_mbuf_to_baddr(m);

		point_at(m, own, rte_mempool_virt2iova(m) + RTE_PTR_DIFF(own, m));
		loan_return(state_of(m)->loan);
		state_of(m)->loan = NULL;
		pool->borrowed--;
	}
}

static uint32_t
in_line(const struct nic_pool *pool)
{
	return pool->line_tail - pool->line_head;
}

static struct rte_mbuf *
take_free_mbuf(struct nic_pool *pool)
{
	struct rte_mbuf *m = pool->free[--pool->free_count];

	set_expected(pool, m, true);
	return m;
}

static struct rte_mbuf *
take_mbuf(struct nic_pool *pool)
{
	return in_line(pool) > 0 ? pool->line[pool->line_head++ % NIC_POOL_LINE] :
				   take_free_mbuf(pool);
}

static void
line_up(struct nic_pool *pool, struct loan *loan)
{
	struct rte_mbuf *m = take_free_mbuf(pool);

	pool->line[pool->line_tail++ % NIC_POOL_LINE] = m;
	if (loan == NULL)
		return;

	/* A driver has the NIC write behind the headroom, and nothing touches that. */
	char *buffer = loan->receive.frame - RTE_PKTMBUF_HEADROOM;

	point_at(m, buffer, (uintptr_t)buffer);
	state_of(m)->loan = loan;
	pool->borrowed++;
}

/* For the lender */

uint32_t
nic_pool_expected(struct nic_pool *pool, uint32_t *room)
{
	rte_spinlock_lock(&pool->lock);

	const uint32_t expected = pool->expected;

	*room = RTE_MIN(NIC_POOL_LINE - in_line(pool), pool->free_count);
	rte_spinlock_unlock(&pool->lock);
	return expected;
}

bool
nic_pool_line_up(struct nic_pool *pool, struct loan *loan, uint32_t expected)
{
	rte_spinlock_lock(&pool->lock);

	const bool possible =
		pool->expected == expected && pool->free_count > 0 && in_line(pool) < NIC_POOL_LINE;

	if (possible)
		line_up(pool, loan);
	rte_spinlock_unlock(&pool->lock);
	return possible;
}

void
nic_pool_delivered(struct nic_pool *pool, struct rte_mbuf **mbufs, uint32_t count)
{
	rte_spinlock_lock(&pool->lock);
	for (uint32_t i = 0; i < count; i++)
		set_expected(pool, mbufs[i], false);
	rte_spinlock_unlock(&pool->lock);
}

void
nic_pool_clear_line(struct nic_pool *pool)
{
	rte_spinlock_lock(&pool->lock);
	while (in_line(pool) > 0)
		put_mbuf(pool, take_mbuf(pool));
	rte_spinlock_unlock(&pool->lock);
}

bool
nic_pool_is_borrowing(struct nic_pool *pool)
{
	rte_spinlock_lock(&pool->lock);

	const bool borrowing = pool->borrowed > 0;

	rte_spinlock_unlock(&pool->lock);
	return borrowing;
}

/* The mempool's operations */

static int
pool_alloc(struct rte_mempool *mempool)
{
	const size_t size = sizeof(struct nic_pool) + mempool->size * sizeof(struct rte_mbuf *);

	mempool->pool_data = rte_zmalloc_socket(OPS_NAME, size, 0, mempool->socket_id);
	return mempool->pool_data != NULL ? 0 : -ENOMEM;
}

static void
pool_free(struct rte_mempool *mempool)
{
	rte_free(mempool->pool_data);
}

static int
pool_put(struct rte_mempool *mempool, void *const *mbufs, unsigned int count)
{
	struct nic_pool *pool = mempool->pool_data;

	rte_spinlock_lock(&pool->lock);
	for (unsigned int i = 0; i < count; i++)
		put_mbuf(pool, mbufs[i]);
	rte_spinlock_unlock(&pool->lock);
	return 0;
}

static int
pool_get(struct rte_mempool *mempool, void **mbufs, unsigned int count)
{
	struct nic_pool *pool = mempool->pool_data;

	rte_spinlock_lock(&pool->lock);

	const bool enough = in_line(pool) + pool->free_count >= count;

	for (unsigned int i = 0; enough && i < count; i++)
		mbufs[i] = take_mbuf(pool);
	rte_spinlock_unlock(&pool->lock);
	return enough ? 0 : -ENOBUFS;
}

static unsigned int
pool_count(const struct rte_mempool *mempool)
{
	struct nic_pool *pool = mempool->pool_data;

	rte_spinlock_lock(&pool->lock);

	const unsigned int count = in_line(pool) + pool->free_count;

	rte_spinlock_unlock(&pool->lock);
	return count;
}

/* Not in a constructor, which would renumber the operations that secondary processes know. */
static void
register_ops(void)
{
	static const struct rte_mempool_ops ops = {
		.name = OPS_NAME,
		.alloc = pool_alloc,
		.free = pool_free,
		.enqueue = pool_put,
		.dequeue = pool_get,
		.get_count = pool_count,
	};

	rte_mempool_register_ops(&ops);
}

struct rte_mempool *
sluice_inbox_create(const char *name, unsigned int count, uint16_t room, int socket)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	if (room > UINT16_MAX - RTE_PKTMBUF_HEADROOM) {
		rte_errno = EINVAL;
		return NULL;
	}
	pthread_once(&once, register_ops);

	struct rte_mempool *mempool =
		rte_pktmbuf_pool_create_by_ops(name, count, 0, sizeof(struct nic_mbuf),
					       RTE_PKTMBUF_HEADROOM + room, socket, OPS_NAME);

	if (mempool != NULL) {
		struct nic_pool *pool = mempool->pool_data;

		pool->mempool = mempool;
		pool->room = room;
	}
	return mempool;
}

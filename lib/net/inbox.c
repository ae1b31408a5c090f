/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The inbox as a mempool, and its opening and closing. */

#include <errno.h>
#include <pthread.h>

#include <rte_errno.h>
#include <rte_malloc.h>

#include "inbox.h"

#define OPS_NAME "sluice_inbox"

static void
point_at(struct rte_mbuf *m, char *buffer, rte_iova_t iova)
{
	m->buf_addr = buffer;
	m->buf_iova = iova;
}

/* These two need the inbox's lock. */
static void
put_mbuf(struct inbox *inbox, struct rte_mbuf *m)
{
	if (inbox->pool != NULL && *inbox_loan(m) != NULL) {
		char *own = rte_mbuf_to_baddr(m);

		point_at(m, own, rte_mempool_virt2iova(m) + RTE_PTR_DIFF(own, m));
		vring_loan_return(&(*inbox_loan(m))->state);
		*inbox_loan(m) = NULL;
		inbox->borrowed--;
	}
	inbox->plain[inbox->plain_count++] = m;
}

static struct rte_mbuf *
take_mbuf(struct inbox *inbox)
{
	if (inbox->stock_head != inbox->stock_tail)
		return inbox->stock[inbox->stock_head++ % RTE_DIM(inbox->stock)];
	return inbox->plain[--inbox->plain_count];
}

static uint32_t
stocked(const struct inbox *inbox)
{
	return inbox->stock_tail - inbox->stock_head;
}

bool
inbox_stock(const struct book *book, struct loan *loan)
{
	struct inbox *inbox = book->inbox;

	rte_spinlock_lock(&inbox->lock);

	const bool possible = inbox->plain_count > 0 && stocked(inbox) < RTE_DIM(inbox->stock);

	if (possible) {
		struct rte_mbuf *m = inbox->plain[--inbox->plain_count];
		/* A driver has the NIC write behind the headroom, and nothing touches that. */
		char *buffer = loan->receive.frame.data - RTE_PKTMBUF_HEADROOM;

		book_lend(book, loan);
		point_at(m, buffer, (uintptr_t)buffer);
		*inbox_loan(m) = loan;
		inbox->stock[inbox->stock_tail++ % RTE_DIM(inbox->stock)] = m;
		inbox->borrowed++;
	}
	rte_spinlock_unlock(&inbox->lock);
	return possible;
}

/* The mempool's operations */

static int
pool_alloc(struct rte_mempool *pool)
{
	const size_t size = sizeof(struct inbox) + pool->size * sizeof(struct rte_mbuf *);

	pool->pool_data = rte_zmalloc_socket(OPS_NAME, size, 0, pool->socket_id);
	return pool->pool_data != NULL ? 0 : -ENOMEM;
}

static void
pool_free(struct rte_mempool *pool)
{
	rte_free(pool->pool_data);
}

static int
pool_put(struct rte_mempool *pool, void *const *mbufs, unsigned int count)
{
	struct inbox *inbox = pool->pool_data;

	rte_spinlock_lock(&inbox->lock);
	for (unsigned int i = 0; i < count; i++)
		put_mbuf(inbox, mbufs[i]);
	rte_spinlock_unlock(&inbox->lock);
	return 0;
}

static int
pool_get(struct rte_mempool *pool, void **mbufs, unsigned int count)
{
	struct inbox *inbox = pool->pool_data;

	rte_spinlock_lock(&inbox->lock);

	const bool enough = stocked(inbox) + inbox->plain_count >= count;

	for (unsigned int i = 0; enough && i < count; i++)
		mbufs[i] = take_mbuf(inbox);
	rte_spinlock_unlock(&inbox->lock);
	return enough ? 0 : -ENOBUFS;
}

static unsigned int
pool_count(const struct rte_mempool *pool)
{
	struct inbox *inbox = pool->pool_data;

	rte_spinlock_lock(&inbox->lock);

	const unsigned int count = stocked(inbox) + inbox->plain_count;

	rte_spinlock_unlock(&inbox->lock);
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

	struct rte_mempool *pool =
		rte_pktmbuf_pool_create_by_ops(name, count, 0, sizeof(struct loan *),
					       RTE_PKTMBUF_HEADROOM + room, socket, OPS_NAME);

	if (pool != NULL) {
		struct inbox *inbox = pool->pool_data;

		inbox->pool = pool;
		inbox->room = room;
	}
	return pool;
}

/* Opening and closing */

static enum sluice_inbox_state
state_of(struct inbox *inbox)
{
	rte_spinlock_lock(&inbox->lock);

	const bool borrowing = inbox->borrowed > 0;

	rte_spinlock_unlock(&inbox->lock);
	if (inbox->lender != NULL)
		return SLUICE_INBOX_OPEN;
	return borrowing ? SLUICE_INBOX_RECALLED : SLUICE_INBOX_CLOSED;
}

enum sluice_inbox_state
sluice_inbox_state(struct rte_mempool *pool)
{
	loop_lock();

	const enum sluice_inbox_state state = state_of(pool->pool_data);

	loop_unlock();
	return state;
}

static int
open_inbox(struct inbox *inbox, struct lender *lender, sluice_inbox_fn *on_close, void *arg)
{
	if (lender == NULL)
		return -ENOTSUP;
	if (lender->inbox != NULL || state_of(inbox) != SLUICE_INBOX_CLOSED)
		return -EBUSY;
	inbox->lender = lender;
	inbox->on_close = on_close;
	inbox->arg = arg;
	vhost_device_pause(&lender->port->device);
	lender->inbox = inbox;
	vhost_device_resume(&lender->port->device);
	return 0;
}

int
sluice_inbox_open(struct rte_mempool *pool, struct sluice_port *port, sluice_inbox_fn *on_close,
		  void *arg)
{
	loop_lock();

	const int error = open_inbox(pool->pool_data, port->lender, on_close, arg);

	loop_unlock();
	return error;
}

static void
close_inbox(struct inbox *inbox)
{
	inbox->lender->inbox = NULL;
	inbox->lender = NULL;
	rte_spinlock_lock(&inbox->lock);
	while (stocked(inbox) > 0)
		put_mbuf(inbox, take_mbuf(inbox));
	rte_spinlock_unlock(&inbox->lock);
}

void
inbox_recall(struct lender *lender)
{
	struct inbox *inbox = lender->inbox;

	if (inbox == NULL)
		return;
	close_inbox(inbox);
	inbox->on_close(inbox->arg);
}

void
sluice_inbox_close(struct rte_mempool *pool)
{
	struct inbox *inbox = pool->pool_data;

	loop_lock();
	if (inbox->lender != NULL) {
		struct vhost_device *device = &inbox->lender->port->device;

		vhost_device_pause(device);
		close_inbox(inbox);
		vhost_device_resume(device);
	}
	loop_unlock();
}

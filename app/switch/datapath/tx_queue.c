/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "tx_queue.h"

#include "common/clock.h"
#include "common/report.h"

enum {
	/* The gap between two visits doubles from this while there is nothing to do. */
	SHORTEST_GAP_US = 20,
	LONGEST_GAP_US = 2000,
	/* For all lines together. */
	WAITING_MBUFS = 2047,
	/* In one line, a sender may hold one part in so many of those that are still free. */
	POOL_SHARE = 8,
};

static struct rte_mempool *waiting_pool;

void
tx_queues_init(void)
{
	waiting_pool = rte_pktmbuf_pool_create("switch_waiting", WAITING_MBUFS, 0, 0,
					       RTE_MBUF_DEFAULT_BUF_SIZE, SOCKET_ID_ANY);
	if (waiting_pool == NULL)
		notice("a congested port will not be shared out fairly; give EAL 8 MB more memory");
}

/* Tending */

static bool
needs_tending(const struct tx_queue *tx)
{
	return tx->waiting != 0 || tx->has_sent_lent || (tx->port->is_bond && tx->index == 0);
}

void
tx_queue_assign(struct tx_queue *tx, struct core *core)
{
	if (tx->tender != NULL || !needs_tending(tx))
		return;
	tx->tender = core;
	core->tend_gap = 0;
	LIST_INSERT_HEAD(&core->tended, tx, link);
}

void
tx_queue_unassign(struct tx_queue *tx)
{
	if (tx->tender != NULL)
		LIST_REMOVE(tx, link);
	tx->tender = NULL;
}

/* A tender on another core comes by within LONGEST_GAP_US, or a nap. */
void
tx_queue_note_lent(struct core *core, struct tx_queue *tx)
{
	tx->has_sent_lent = true;
	tx_queue_assign(tx, core);
	core->tend_gap = 0;
}

/* The line */

static enum counter
refusal_reason(const struct port *port)
{
	return port_is_up(port) ? DROP_TX_FULL : DROP_LINK_DOWN;
}

static void
leave_line(struct tx_queue *tx, unsigned int count)
{
	for (unsigned int i = 0; i < count; i++) {
		tx->mbufs -= tx->line[i].mbufs;
		tx->mbufs_of[tx->line[i].from] -= tx->line[i].mbufs;
	}
	tx->waiting -= count;
	memmove(tx->line, tx->line + count, tx->waiting * sizeof(*tx->line));
}

/* Drop the frames that were due before `time`. */
static void
drop_overdue(struct core *core, struct tx_queue *tx, uint64_t time)
{
	unsigned int count = 0;

	for (; count < tx->waiting && tx->line[count].deadline < time; count++)
		core_drop(core, tx->port->id, refusal_reason(tx->port), &tx->line[count].m, 1);
	if (count != 0)
		leave_line(tx, count);
}

void
tx_queue_clear(struct tx_queue *tx)
{
	drop_overdue(cores[0], tx, UINT64_MAX);
}

static void
send_waiting(struct core *core, struct tx_queue *tx)
{
	/* What was meant for one guest must not reach the next on the same socket. */
	const bool same_guest = port_is_up(tx->port) && tx->port->session == tx->session;
	struct rte_mbuf *packets[32];
	unsigned int count, sent;

	drop_overdue(core, tx, same_guest ? core->now : UINT64_MAX);
	while (tx->waiting != 0) {
		count = RTE_MIN((unsigned int)tx->waiting, (unsigned int)RTE_DIM(packets));
		for (unsigned int i = 0; i < count; i++)
			packets[i] = tx->line[i].m;
		sent = tx_queue_offer(tx, packets, count);
		statistic_add(&core->sent, sent);
		if (sent != 0)
			leave_line(tx, sent);
		if (sent < count)
			break;
	}
}

/*
 * A sender may join while it holds less of the line than is still free. Senders that flood then
 * hold equal parts, and leave as much again for one that does not. The pool is shared out in the
 * same way, or a flood toward many ports would empty it. Return how many were copied.
 */
static unsigned int
join_line(struct core *core, struct tx_queue *tx, uint16_t from, struct rte_mbuf **packets,
	  unsigned int count)
{
	/* The pool has no caches, so this reads only the two ends of its ring. */
	const unsigned int share = rte_mempool_avail_count(waiting_pool) / POOL_SHARE;
	unsigned int joined = 0;

	if (tx->waiting == 0)
		tx->session = tx->port->session;
	for (; joined < count; joined++) {
		const unsigned int mbufs = packets[joined]->pkt_len / RTE_MBUF_DEFAULT_DATAROOM + 1;
		const unsigned int room = MAX_WAITING - tx->mbufs, held = tx->mbufs_of[from];
		struct rte_mbuf *copy = NULL;

		if (held < room && held <= share && mbufs <= room)
			copy = rte_pktmbuf_copy(packets[joined], waiting_pool, 0, UINT32_MAX);
		if (copy == NULL)
			break;
		tx->mbufs += copy->nb_segs;
		tx->mbufs_of[from] += copy->nb_segs;
		tx->line[tx->waiting++] = (struct waiting_frame){
			.m = copy,
			.deadline = core->now + rte_get_tsc_hz(),
			.from = from,
			.mbufs = copy->nb_segs,
		};
	}
	tx_queue_assign(tx, core);
	return joined;
}

/* Note a refusal. Return whether two ports have had one within a second of each other, lately. */
static bool
is_contended(struct tx_queue *tx, uint16_t from, uint64_t now)
{
	if (from != tx->last_refused && now < tx->refused_until)
		tx->contended_until = now + rte_get_tsc_hz();
	tx->last_refused = from;
	tx->refused_until = now + rte_get_tsc_hz();
	return now < tx->contended_until && waiting_pool != NULL && port_is_up(tx->port);
}

void
tx_queue_overflow(struct core *core, struct tx_queue *tx, uint16_t from, struct rte_mbuf **packets,
		  unsigned int count)
{
	unsigned int done = 0, joined = 0;

	if (tx->waiting != 0) {
		send_waiting(core, tx);
		done = tx->waiting == 0 ? tx_queue_offer(tx, packets, count) : 0;
		statistic_add(&core->sent, done);
	}
	if (done == count)
		return;
	if (is_contended(tx, from, core->now))
		joined = join_line(core, tx, from, packets + done, count - done);
	core_count(core, tx->port->id, refusal_reason(tx->port), count - done - joined);
	rte_pktmbuf_free_bulk(packets + done, count - done);
}

/* Return whether the queue should be visited again soon. */
static bool
tend(struct core *core, struct tx_queue *tx)
{
	const struct port *port = tx->port;
	const unsigned int waiting = tx->waiting;
	bool soon = false;

	if (waiting != 0) {
		send_waiting(core, tx);
		soon = tx->waiting != waiting;
	}
	if (tx->has_sent_lent)
		soon |= rte_eth_tx_done_cleanup(port->ethdev, tx->index, 0) > 0;
	/* The bonding driver sends its LACP frames only within a burst, even an empty one. */
	if (port->is_bond)
		rte_eth_tx_burst(port->ethdev, tx->index, &(struct rte_mbuf *){NULL}, 0);
	if (!needs_tending(tx))
		tx_queue_unassign(tx);
	return soon;
}

void
tx_queues_tend(struct core *core)
{
	bool soon = false;
	uint64_t gap;

	if (core->now - core->tended_at < core->tend_gap)
		return;
	gap = RTE_MAX(core->tend_gap, microseconds_to_cycles(SHORTEST_GAP_US));
	if (core->now - core->tended_at < gap)
		return;
	for (struct tx_queue *tx = LIST_FIRST(&core->tended), *next; tx != NULL; tx = next) {
		const bool shared = tx->port->tx_shared;

		next = LIST_NEXT(tx, link);
		if (shared)
			rte_spinlock_lock(&tx->lock);
		soon |= tend(core, tx);
		if (shared)
			rte_spinlock_unlock(&tx->lock);
	}
	core->tended_at = core->now;
	core->tend_gap = soon ? 0 : RTE_MIN(2 * gap, microseconds_to_cycles(LONGEST_GAP_US));
}

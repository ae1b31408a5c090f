/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * One Tx queue of a port. No core ever waits for it.
 *
 * What the queue refuses is dropped, as long as it all comes from one port. But a sender that keeps
 * the queue full would then take every slot that comes free. So once frames of two ports have been
 * refused, copies of them wait in a short line, of which no sender can fill more than its share.
 *
 * A queue may need visits when nothing is being sent to it: to send what waits, to let a bond speak
 * LACP, or to make a NIC free the lent frames that it has sent. Drivers put that off until they
 * need the descriptor again, but the guest completes nothing more until it has its buffer back. One
 * of the cores that send on such a queue tends it.
 */

#ifndef SWITCH_TX_QUEUE_H
#define SWITCH_TX_QUEUE_H

#include <rte_spinlock.h>

#include <sluice.h>

#include "core.h"

/* The length of the line, in mbufs. */
#define MAX_WAITING 256

struct waiting_frame {
	struct rte_mbuf *m;
	uint64_t deadline;
	/* These two are still needed once the port has taken `m`. */
	uint16_t from;
	uint16_t mbufs;
};

/* Everything in it belongs to the one core that uses it, or with `tx_shared` to the lock. */
struct tx_queue {
	rte_spinlock_t lock;
	uint16_t index;
	uint16_t waiting; /* Frames in the line. */
	struct port *port;
	struct sluice_queue *guest_queue; /* NULL unless the port is a guest. */
	bool has_sent_lent;		  /* A NIC's queue that may hold a guest's buffers. */
	struct core *tender;		  /* Or NULL. */
	LIST_ENTRY(tx_queue) link;

	/* The port whose frames were last refused, and until when that counts. */
	uint16_t last_refused;
	uint64_t refused_until;
	uint64_t contended_until;
	uint64_t session;	      /* The guest that the line is for. */
	uint16_t mbufs;		      /* In the line. */
	uint16_t mbufs_of[MAX_PORTS]; /* The same, by sender. */
	struct waiting_frame line[MAX_WAITING];
} __rte_cache_aligned;

/* Create the pool for waiting frames. Without one they are dropped, and the log says so. */
void tx_queues_init(void);

/* Offer frames to the port itself. Return how many it took. */
static inline unsigned int
tx_queue_offer(struct tx_queue *tx, struct rte_mbuf **packets, unsigned int count)
{
	unsigned int sent = 0, taken;

	/* A driver may cut a burst short though it has room, so go on while it makes progress. */
	do {
		taken = tx->guest_queue != NULL ?
				sluice_enqueue(tx->guest_queue, packets + sent, count - sent) :
				tx->port->ops->transmit(tx->port, tx->index, packets + sent,
							count - sent);
		sent += taken;
	} while (unlikely(sent < count) && taken != 0);
	return sent;
}

/* For tx_queue_send(): these frames were refused, or must not overtake those in the line. */
void tx_queue_overflow(struct core *core, struct tx_queue *tx, uint16_t from,
		       struct rte_mbuf **packets, unsigned int count);

/* For tx_queue_send(): have the NIC's queue tended. */
void tx_queue_note_lent(struct core *core, struct tx_queue *tx);

/*
 * Send frames that came from port `from` and that the queue's port can take as they are. This
 * consumes them. `lent` says that a NIC is given some that point into a guest's memory.
 */
static inline void
tx_queue_send(struct core *core, struct tx_queue *tx, uint16_t from, struct rte_mbuf **packets,
	      unsigned int count, bool lent)
{
	const bool shared = tx->port->tx_shared;
	unsigned int sent = 0;

	if (unlikely(shared))
		rte_spinlock_lock(&tx->lock);
	if (likely(tx->waiting == 0))
		sent = tx_queue_offer(tx, packets, count);
	statistic_add(&core->sent, sent);
	if (unlikely(sent < count))
		tx_queue_overflow(core, tx, from, packets + sent, count - sent);
	if (lent)
		tx_queue_note_lent(core, tx);
	if (unlikely(shared))
		rte_spinlock_unlock(&tx->lock);
}

/* Visit the queues that the core tends, unless that was done a moment ago. */
void tx_queues_tend(struct core *core);

/* The rest needs the cores at rest. */

/* Have `core`, which may send on the queue, tend it if it needs that and nobody does. */
void tx_queue_assign(struct tx_queue *tx, struct core *core);

/* Take the queue from its tender. */
void tx_queue_unassign(struct tx_queue *tx);

/* Drop the frames that wait. */
void tx_queue_clear(struct tx_queue *tx);

#endif /* SWITCH_TX_QUEUE_H */

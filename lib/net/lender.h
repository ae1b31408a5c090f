/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Zero copy: a port's loans of guest buffers to mbufs.
 *
 * An mbuf may be freed on any thread and at any time, even after the port has gone. That is one
 * store to its loan. The ring's owner notices and completes the buffer; the control thread notices
 * and lets go of memory that the front end has withdrawn.
 */

#ifndef SLUICE_NET_LENDER_H
#define SLUICE_NET_LENDER_H

#include "backlog.h"
#include "queue.h"
#include "sluice_zero_copy.h"

struct inbox;

/* References to the mappings of one memory table. It is the `holder` of the loans made from it. */
struct pin {
	struct pin *older;
	uint32_t count;
	struct mapping *mappings[];
};

/* A place in guest memory, by our address and by the guest's. */
struct place {
	char *data;
	uint64_t guest_address;
};

struct loan {
	struct vring_loan state;
	bool overdue; /* A request has waited for it in vain, and no other will. */
	union {
		struct rte_mbuf_ext_shared_info shared; /* From a dequeue ring. */
		struct {
			struct place header, frame;
			uint32_t room;
		} receive;
	};
} __rte_cache_aligned;

/* The loans of one ring index. It belongs to that ring's owner, and outlasts the ring. */
struct book {
	struct vring_backlog backlog;
	const struct pin *pin; /* NULL while no new loan may be made. */
	struct inbox *inbox;   /* Enqueue: NULL unless it is open. */
	uint32_t next_loan;
	struct loan loans[VRING_MAX_LOANS];
};

/* The loop's lock covers everything but the atomic members. */
struct lender {
	struct sluice_port *port; /* NULL once that has been destroyed. */
	const struct sluice_dma_ops *dma;
	struct inbox *inbox;
	struct pin *pin;      /* Of the table in use. */
	struct pin *retired;  /* Of earlier ones that mbufs still point into. */
	const char *obstacle; /* What keeps every ring from lending. */
	const char *reason;   /* That, or what keeps some ring from it. */
	const char *reported;
	_Atomic(const char *) found_reason; /* One that a polling core has met. */
	atomic_bool wake_wanted;
	int recalled; /* A ring's index, VHOST_ALL_RINGS or VHOST_NO_RING. */
	uint64_t recalled_at_ms;
	struct loop_timer sweep, wake, dma_step;
	struct book *books[VHOST_USER_MAX_RINGS];
};

/* The ring must have a backlog. */
static inline struct book *
book_of(const struct virtq *ring)
{
	return container_of(ring->backlog, struct book, backlog);
}

static inline struct loan *
loan_of(struct vring_loan *state)
{
	return container_of(state, struct loan, state);
}

/* Find a vacant loan, or give up soon: they usually come back in the order that they went. */
static inline struct loan *
book_vacancy(struct book *book)
{
	for (int tries = 0; tries < 8; tries++) {
		struct loan *loan = &book->loans[book->next_loan++ % VRING_MAX_LOANS];

		if (!loan->state.owed && !vring_loan_is_out(&loan->state))
			return loan;
	}
	return NULL;
}

/* The borrower gets the loan through an mbuf, and whatever hands that over orders this store. */
static inline void
book_lend(const struct book *book, struct loan *loan)
{
	loan->overdue = false;
	atomic_store_explicit(&loan->state.holder, book->pin, memory_order_relaxed);
}

/* lender.c. All but the last two need the loop's lock. */

/* Before binding: follow the session's memory, and decide whether anything may be lent. */
void lender_begin_binding(struct lender *lender);
/* Let a queue lend from the ring of a new binding, if that is safe. */
void lender_bind(struct lender *lender, struct sluice_queue *queue, struct binding *binding);
/* After binding: log a new reason for copying. */
void lender_report(struct lender *lender);

/* Somebody has called vhost_device_alert(). */
void lender_alerted(struct lender *lender);

/* The port has no connection, and is going. The lender frees itself once every mbuf is back. */
void lender_abandon(struct lender *lender);

/* From a polling core: have the log say why it copies, or have sleeping queues woken shortly. */
void lender_note_reason(struct lender *lender, const char *reason);
void lender_wake_later(struct lender *lender);

/* pin.c */

/* Make `lender->pin` that of `memory`, or NULL if that is empty or the pin cannot be allocated. */
void pin_follow(struct lender *lender, const struct guest_memory *memory);
/* Release the retired pins that no mbuf needs. Return how many are left. */
unsigned int pin_sweep(struct lender *lender);

/* recall.c */

static inline bool
lender_is_recalling(const struct lender *lender, uint16_t ring)
{
	return lender->recalled == ring || lender->recalled == VHOST_ALL_RINGS;
}

/* Whether any of the book's loans is out, leaving aside those that are overdue. */
bool book_awaits_loans(const struct book *book);

#endif /* SLUICE_NET_LENDER_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Loans of guest buffers to mbufs.
 *
 * An mbuf may be freed on any thread and at any time, even after its port has gone. That is one
 * store to its loan. The ring's owner notices and completes the buffer; the control thread notices
 * and lets go of memory that the front end has withdrawn.
 */

#ifndef SLUICE_NET_LOAN_H
#define SLUICE_NET_LOAN_H

#include <stdatomic.h>

#include <rte_mbuf.h>

/* For each ring. */
#define MAX_LOANS 512

struct loan {
	atomic_bool out;
	uint32_t sequence; /* The buffer's place in the order of its ring. */
	union {
		struct rte_mbuf_ext_shared_info shared; /* From a dequeue ring. */
		struct {
			char *frame;
			uint64_t guest_address;
			bool emptied; /* Its frame has been delivered, from there or as a copy. */
		} receive;
	};
} __rte_cache_aligned;

/* One ring's loans, in the order in which they were made. It belongs to the ring's owner. */
struct loan_list {
	uint32_t oldest, next; /* These run freely. */
	struct loan loans[MAX_LOANS];
};

static inline bool
loan_is_out(const struct loan *loan)
{
	/* Pairs with loan_return(): the borrower is done before the buffer is reused or unmapped.
	 */
	return atomic_load_explicit(&loan->out, memory_order_acquire);
}

static inline void
loan_return(struct loan *loan)
{
	/* Pairs with loan_is_out(). */
	atomic_store_explicit(&loan->out, false, memory_order_release);
}

static inline struct loan *
loan_at(struct loan_list *list, uint32_t index)
{
	return &list->loans[index % MAX_LOANS];
}

static inline uint32_t
loan_list_room(const struct loan_list *list)
{
	return MAX_LOANS - (list->next - list->oldest);
}

/* The borrower gets the loan through an mbuf, and whatever hands that over orders these stores. */
static inline struct loan *
loan_list_add(struct loan_list *list, uint32_t sequence)
{
	struct loan *loan = loan_at(list, list->next);

	RTE_ASSERT(loan_list_room(list) > 0 && !loan_is_out(loan));
	list->next++;
	loan->sequence = sequence;
	atomic_store_explicit(&loan->out, true, memory_order_relaxed);
	return loan;
}

/* Forget the oldest loans, as far as they have come back, but none from index `end` on. */
static inline void
loan_list_collect(struct loan_list *list, uint32_t end)
{
	uint32_t oldest = list->oldest;

	while (oldest != end && !loan_is_out(loan_at(list, oldest)))
		oldest++;
	list->oldest = oldest;
}

/* Any thread may ask. A polling core may be making more meanwhile. */
static inline uint32_t
loan_list_count_out(const struct loan_list *list)
{
	uint32_t count = 0;

	for (size_t i = 0; i < RTE_DIM(list->loans); i++)
		count += loan_is_out(&list->loans[i]);
	return count;
}

#endif /* SLUICE_NET_LOAN_H */

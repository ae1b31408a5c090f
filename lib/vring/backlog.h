/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Buffers that have been fetched and cannot complete yet, because some are on loan.
 *
 * A ring in guest memory has one position, which is all that survives a crash, and QEMU discards
 * from there while we are away. So buffers never complete out of turn. For some to overtake a loan,
 * the ring's entries are first rewritten as though the driver had offered them in that order.
 *
 * While a ring is `behind`, its position is where fetching goes on, and `used` is the one that the
 * guest sees. IN_ORDER must not have been negotiated.
 */

#ifndef SLUICE_VRING_BACKLOG_H
#define SLUICE_VRING_BACKLOG_H

#include "buffer.h"

#define VRING_MAX_LOANS 256
#define VRING_BACKLOG_MAX_RING 4096
/* Finished buffers that may wait behind loans. */
#define VRING_MAX_BLOCKED 256
#define VRING_BACKLOG_BUFFERS (VRING_MAX_LOANS + VRING_MAX_BLOCKED + VRING_BATCH_BUFFERS)

struct vring_loan {
	/* Not NULL while the borrower uses the buffer. Any thread may clear it. */
	_Atomic(const void *) holder;
	bool owed; /* The buffer is in the backlog. */
};

struct vring_backlog {
	struct vring_position used;
	uint32_t count;
	uint32_t slots;		   /* Any thread may read it, for display. */
	uint32_t lent_descriptors; /* Of a dequeue ring, as of the last look. */
	uint64_t overtaken_at;	   /* TSC. */
	int pipe[2];		   /* What is rewritten passes through it. */
	struct vring_loan *loans[VRING_BACKLOG_BUFFERS]; /* NULL for a buffer that was not lent. */
	struct vring_buffer buffers[VRING_BACKLOG_BUFFERS];
	union {
		uint16_t heads[VRING_BACKLOG_MAX_RING];
		struct vring_packed_desc descriptors[VRING_BACKLOG_MAX_RING];
	} rewritten;
};

static inline bool
vring_loan_is_out(const struct vring_loan *loan)
{
	/* Pairs with vring_loan_return(): the borrower is done before the guest has the buffer. */
	return atomic_load_explicit(&loan->holder, memory_order_acquire) != NULL;
}

static inline void
vring_loan_return(struct vring_loan *loan)
{
	atomic_store_explicit(&loan->holder, NULL, memory_order_release);
}

/* Record a loan of the batch's buffer `index`, before the batch is completed or appended. */
static inline void
vring_lend(struct virtq *ring, const struct vring_batch *batch, uint32_t index,
	   struct vring_loan *loan)
{
	struct vring_backlog *backlog = ring->backlog;

	backlog->loans[backlog->count + index] = loan;
	backlog->lent_descriptors += batch->buffers[index].descriptors;
	loan->owed = true;
	ring->behind = true;
}

/* Give a started ring a backlog that is zeroed or detached. Return false for want of fds. */
bool vring_backlog_attach(struct virtq *ring, struct vring_backlog *backlog);

/* Rewind a ring's backlog, if it has one, and take it away. */
void vring_backlog_detach(struct virtq *ring);

/* Move the first `count` buffers of a batch to the backlog, which ends the batch. */
void vring_backlog_append(struct virtq *ring, const struct vring_batch *batch, uint32_t count);

/* Make the buffers in the backlog ones that are on offer again. Guest memory is not touched. */
void vring_backlog_rewind(struct virtq *ring);

/* These return whether the guest was interrupted. */

/* Complete the backlog's buffers with these distinct indices, in this order. */
bool vring_backlog_complete(struct virtq *ring, const uint16_t *picks, uint32_t count);

/* When finished buffers of a dequeue ring may overtake loans, which costs two system calls. */
enum vring_urgency {
	VRING_IF_CROWDED,
	VRING_NOW_AND_THEN,
	VRING_AT_ONCE,
	VRING_LOANS_TOO, /* The ring is stopping: complete everything. */
};

/* Complete the buffers of a dequeue ring that are not on loan. */
bool vring_backlog_settle(struct virtq *ring, enum vring_urgency urgency);

/* Append the first `count` buffers of a batch, and complete what can be. */
bool vring_backlog_defer(struct virtq *ring, const struct vring_batch *batch, uint32_t count);

#endif /* SLUICE_VRING_BACKLOG_H */

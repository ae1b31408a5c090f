/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Why a port that was asked for zero copy copies all the same, and telling the operator so. */

#ifndef SLUICE_NET_COPY_REASON_H
#define SLUICE_NET_COPY_REASON_H

#include <stdatomic.h>

#include "device/device.h"

enum copy_reason {
	COPY_REASON_NONE,
	/* Of the whole port. */
	COPY_REASON_POSTCOPY,
	COPY_REASON_IOMMU,
	COPY_REASON_OLD_MEMORY,
	COPY_REASON_NO_MEMORY,
	COPY_REASON_MAPPING,
	COPY_REASON_DMA, /* The application's sluice_dma_ops give the text. */
	/* Of a dequeue ring. */
	COPY_REASON_LINEAR,
	COPY_REASON_UNDECLARED,
	COPY_REASON_PROBING,
	COPY_REASON_KEEPS_MBUFS,
	COPY_REASON_KEEPS_LOANS,
	COPY_REASON_PINNED_POOL,
	COPY_REASON_SMALL_MBUFS,
	COPY_REASON_SHORTAGE,
	COPY_REASON_LONG_HEADERS,
	COPY_REASON_SHORT_PIECES,
	/* Of the ring that a NIC would receive into. */
	COPY_REASON_ONE_PAIR,
	COPY_REASON_SMALL_RING,
	COPY_REASON_SMALL_BUFFERS,
	COPY_REASONS,
};

/* The reasons that a port has met, as bit masks. The loop's lock covers all but `noted`. */
struct copy_log {
	struct vhost_device *device;
	atomic_uint noted;
	uint32_t logged;
	const char *dma_text;
};

/* The cause and its cure, or NULL for COPY_REASON_NONE. */
const char *copy_reason_text(const struct copy_log *log, enum copy_reason reason);

/* Have a reason logged, once for each connection. Any thread may ask, and none blocks. */
void copy_log_note(struct copy_log *log, enum copy_reason reason);

/* These need the loop's lock. Write what has been noted; let a reason be logged again. */
void copy_log_flush(struct copy_log *log);
void copy_log_forget(struct copy_log *log, uint32_t reasons);

/* For a ring's owner: make `reason` the one that the ring shows. */
static inline void
copy_reason_set(_Atomic enum copy_reason *shown, struct copy_log *log, enum copy_reason reason)
{
	if (atomic_load_explicit(shown, memory_order_relaxed) == reason)
		return;
	atomic_store_explicit(shown, reason, memory_order_relaxed);
	copy_log_note(log, reason);
}

#endif /* SLUICE_NET_COPY_REASON_H */

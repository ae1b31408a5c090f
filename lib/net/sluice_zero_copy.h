/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef SLUICE_ZERO_COPY_H
#define SLUICE_ZERO_COPY_H

/**
 * @file
 * Passing frames between a guest's memory and the application's ports without copying them.
 *
 * A port with zero copy lends the payload of a large frame to the mbuf chain that it dequeues. The
 * first mbuf holds a copy of the headers; the others point into guest memory and must not be
 * written to. Freeing them, from any thread, returns the buffer to the guest. Buffers go back in
 * order, so frames are lent only to an application that frees each burst before it asks for the
 * next, which the port finds out by trying, or that has declared itself prompt.
 *
 * In the other direction, an inbox lends the guest's receive buffers to a NIC.
 */

#include <stddef.h>

#include "sluice.h"

#ifdef __cplusplus
extern "C" {
#endif

/** Shorter frames from the guest are copied, which is quicker. */
#define SLUICE_ZERO_COPY_THRESHOLD 1280
/** The least that is copied of a lent frame. */
#define SLUICE_ZERO_COPY_HEAD 128
/** The copied frames that must come back promptly, one by one, before a ring lends any. */
#define SLUICE_ZERO_COPY_PROBES 64

/** Whole pages of guest memory. An mbuf's IOVA within them equals its address. */
struct sluice_dma_range {
	void *start;
	size_t length;
	size_t page_size;
};

/**
 * The range may be lent, but a device keeps the mbufs that it has sent until it is asked for them.
 * Frames from the guest are then lent only after sluice_port_declare_prompt().
 */
#define SLUICE_DMA_KEEPS_MBUFS 1

/** How devices get to reach guest memory. These must not call the functions of any port. */
struct sluice_dma_ops {
	/**
	 * Asked about each range whenever the port changes, so it should be quick. Return 0 if the
	 * range may be lent, SLUICE_DMA_KEEPS_MBUFS, -EAGAIN to be asked again in a moment, or
	 * another negative errno value after pointing `why` at a static cause and cure.
	 */
	int (*map)(const struct sluice_dma_range *range, const char **why);
	/** A range that map() was asked about is going, and no mbuf points into it. */
	void (*unmap)(void *start);
};

/**
 * Turn zero copy on for good, before the port is opened. `dma` may be NULL if only CPUs will read
 * the mbufs.
 */
int sluice_port_zero_copy(struct sluice_port *port, const struct sluice_dma_ops *dma);

/**
 * Promise that every frame dequeued from the port is freed within milliseconds, even if no more
 * traffic follows. For a NIC that means calling rte_eth_tx_done_cleanup(). The port then lends
 * without probing. -ENOTSUP if it lacks zero copy.
 */
int sluice_port_declare_prompt(struct sluice_port *port);

/** Ask the port's sluice_dma_ops again, because devices have come or gone. NULL means every port.
 */
void sluice_port_review_dma(struct sluice_port *port);

/**
 * Create an inbox: an mbuf pool for one Rx queue of a NIC, which takes frames of `room` bytes.
 * Free it with rte_mempool_free() once it is closed. Return NULL and set rte_errno on failure.
 *
 * While it is open, and its frames are being enqueued to the port, it hands out mbufs that point at
 * that guest's receive buffers. sluice_enqueue() then only completes those. When the guest has none
 * to spare, or none as large as `room`, the mbufs are ordinary ones.
 *
 * The guest needs two queue pairs or more: the inbox's frames go to its last receive ring, and all
 * others to the rest. Enqueue the inbox's frames in the order of their arrival, or free them. Once
 * one has been enqueued to that port its bytes are the guest's, so use it for anything else first.
 */
struct rte_mempool *sluice_inbox_create(const char *name, unsigned int count, uint16_t room,
					int socket);

enum sluice_inbox_state {
	SLUICE_INBOX_CLOSED,
	SLUICE_INBOX_OPEN,
	/**
	 * Closed, with guest buffers still out. Stop the NIC's queue and free its mbufs: the front
	 * end gets no answer until then.
	 */
	SLUICE_INBOX_RECALLED,
};

/** The port has closed the inbox. This must not block, or call the functions of any port. */
typedef void sluice_inbox_fn(void *arg);

/**
 * Let the inbox borrow from a port's guest, who will see all that the NIC writes to that queue.
 * -ENOTSUP if the port lacks zero copy. -EBUSY unless the inbox is closed and the port has no
 * other.
 */
int sluice_inbox_open(struct rte_mempool *pool, struct sluice_port *port, sluice_inbox_fn *on_close,
		      void *arg);

/** Stop borrowing. The state afterwards says whether the NIC has buffers to give up. */
void sluice_inbox_close(struct rte_mempool *pool);

enum sluice_inbox_state sluice_inbox_state(struct rte_mempool *pool);

#ifdef __cplusplus
}
#endif

#endif /* SLUICE_ZERO_COPY_H */

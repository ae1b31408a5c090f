/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * One of the guest's rings as librte_vhost's users see it: a queue of the port, behind a lock.
 *
 * libsluice wants one thread at a time on a queue. librte_vhost locks each ring, and its users rely
 * on that: several threads enqueue to one ring, and callbacks turn kicks off while a core polls.
 */

#ifndef SLUICE_COMPAT_RING_H
#define SLUICE_COMPAT_RING_H

#include <rte_spinlock.h>

#include <sluice.h>

/* It lasts as long as its socket is registered. */
struct compat_ring {
	rte_spinlock_t lock; /* Held around each data path function of the queue. */
	bool kicks_chosen; /* Under it: the application has turned this guest's kicks on or off. */
	struct sluice_queue *queue;
	uint64_t counters_at_reset[SLUICE_QUEUE_COUNTERS]; /* Under the table's lock. */
} __rte_cache_aligned;

/* Receive rings have even indexes, and transmit rings odd ones (virtio 5.1.2). */
static inline enum sluice_direction
compat_ring_direction(uint16_t index)
{
	return index % 2 ? SLUICE_DEQUEUE : SLUICE_ENQUEUE;
}

/*
 * Start the queue for a ring of a socket with these RTE_VHOST_USER_ flags, and with these
 * SLUICE_QUEUE_ ones. The caller frees the result with free(). Return NULL and set errno on
 * failure.
 */
struct compat_ring *compat_ring_create(struct sluice_port *port, uint16_t index, uint64_t flags,
				       uint32_t queue_flags);

/* The rest are for dequeue rings. Any thread may call them, and they take the ring's lock. */

/* Have the kick fd signalled when the guest sends, or not. */
void compat_ring_choose_kicks(struct compat_ring *ring, bool on);

/* Forget that choice, because its guest has gone. */
void compat_ring_forget_kicks(struct compat_ring *ring);

/*
 * Return the fd that stands in for the front end's kick fd, or -1. It belongs to the queue and
 * outlives connections. Kicks are on from now on, unless the application has chosen otherwise.
 */
int compat_ring_kick_fd(struct compat_ring *ring);

#endif /* SLUICE_COMPAT_RING_H */

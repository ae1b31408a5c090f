/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A ring as the protocol sees it. Handlers record what the front end says; vhost_ring_settle()
 * then works out from scratch whether the ring can run, so the order of messages does not matter.
 *
 * A live ring belongs to the data path, and may change only while that is paused. Any other
 * belongs to the control thread.
 */

#ifndef SLUICE_VHOST_RING_H
#define SLUICE_VHOST_RING_H

#include <rte_spinlock.h>

#include "device.h"

#define RING_MISSES 64

enum ring_enable {
	RING_UNTOLD,
	RING_OFF,
	RING_ON,
};

/* What the front end has told us. */
struct ring_setup {
	uint16_t size;
	uint32_t base;
	bool has_addresses;
	uint64_t address[VRING_AREAS];
	uint64_t log_address;
	bool logged;
	bool big_endian;
	enum ring_enable enable;
};

/* What keeps a ring from touching guest memory. */
enum ring_wait {
	RING_WAITS_FOR_START,
	RING_WAITS_FOR_MEMORY,
	RING_WAITS_FOR_IOTLB,
	RING_WAITS_FOR_MIGRATION, /* For the dirty log, or post-copy's go-ahead. */
	RING_WAITS_FOR_NOTHING,
};

struct ring_miss {
	uint64_t iova;
	uint64_t expiry_ms;
	uint8_t access;
};

struct vhost_ring {
	struct virtq virtq;
	rte_spinlock_t lock; /* For the data path, when several queues share the ring. */
	struct vhost_device *device;
	uint16_t index;
	struct ring_setup setup;
	enum ring_wait wait;
	bool started;
	bool positioned; /* It has had its memory since it started. */
	bool live;
	bool idling;	     /* It could run, but is disabled. */
	atomic_bool unheard; /* No kick can reach us, so the ring has to be polled. */
	bool flushed; /* An enqueue ring, and the IOTLB has been emptied since it last ran. */
	bool fault_reported;
	bool overrun_reported;
	int numa_node;
	struct mapping *mapping[VRING_AREAS]; /* While it waits for nothing. */
	struct notifier kick;
	struct notifier error;
	struct loop_watch kick_watch;
	uint64_t idle_since_ms;
	struct loop_timer discard_timer;
	struct ring_miss misses[RING_MISSES];
};

/* The next ring at or after `index` that the front end has mentioned, or NULL. */
struct vhost_ring *vhost_ring_next(const struct vhost_device *device, unsigned int index);

#define VHOST_FOREACH_RING(ring, device) \
	for ((ring) = vhost_ring_next(device, 0); (ring) != NULL; \
	     (ring) = vhost_ring_next(device, (ring)->index + 1))

/* Return a ring, creating it if need be. NULL if memory is short. */
struct vhost_ring *vhost_ring_get(struct vhost_device *device, uint16_t index);

/* NULL is accepted. */
void vhost_ring_free(struct vhost_ring *ring);

/* Start with the present size and features, unless already started. The size must be legal. */
void vhost_ring_start(struct vhost_ring *ring);

/* Stop, leaving the position in `setup.base`. Abandoning does so without touching guest memory. */
void vhost_ring_stop(struct vhost_ring *ring);
void vhost_ring_abandon(struct vhost_ring *ring);

bool vhost_ring_is_enabled(const struct vhost_ring *ring);

/* Bring `wait`, `live` and the ring's memory into line with the session. */
void vhost_ring_settle(struct vhost_ring *ring);

/* ring_memory.c */

/* Translate a started ring's addresses and attach it. Return what is missing, if anything. */
enum ring_wait vhost_ring_resolve(struct vhost_ring *ring);

/* Ask for the missing translations of a live enqueue ring's next buffers. */
void vhost_ring_look_ahead(struct vhost_ring *ring);

/* ring_kick.c */

/* Replace the kick fd, taking the new one over. */
void vhost_ring_set_kick(struct vhost_ring *ring, const struct notifier *kick);

/* Watch the kick fd, unless the front end is throttled. */
void vhost_ring_watch_kicks(struct vhost_ring *ring);

void vhost_ring_kicked(struct vhost_ring *ring);

/* Tell whether the ring could run but is disabled. */
void vhost_ring_set_idling(struct vhost_ring *ring, bool idling);

#endif /* SLUICE_VHOST_RING_H */

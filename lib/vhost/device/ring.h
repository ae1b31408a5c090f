/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A ring as the control thread sees it: what the front end has said about it, and how far it is
 * from running.
 *
 * A live ring belongs to the data path, and may change only while that is paused. Any other belongs
 * to the control thread.
 */

#ifndef SLUICE_VHOST_DEVICE_RING_H
#define SLUICE_VHOST_DEVICE_RING_H

#include <rte_spinlock.h>

#include "device.h"

#define RING_MISSES 64

enum ring_enable {
	RING_ENABLE_UNSET,
	RING_DISABLED,
	RING_ENABLED,
};

/* What the front end has told us. */
struct ring_setup {
	uint16_t size;
	uint32_t base; /* Its idea of the position, in the form of vring_base(). */
	bool has_addresses;
	bool addresses_are_new;	       /* They have come since the ring last stopped. */
	uint64_t address[VRING_AREAS]; /* In its own address space, or IOVAs behind an IOMMU. */
	uint64_t log_address;	       /* The guest address of the used ring. */
	bool logged;		       /* Writes to the used ring go in the dirty log. */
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

/* A translation that has been asked for. */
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
	bool started;	       /* The front end has handed it over, and not taken it back. */
	bool positioned;       /* Its position has been found since it started. */
	bool live;	       /* It can run and is enabled, so the data path serves it. */
	bool dormant;	       /* It can run but is disabled. */
	atomic_bool must_poll; /* No kick can reach us. */
	bool iotlb_flushed; /* An enqueue ring, and the IOTLB has been emptied since it last ran. */
	bool fault_reported;
	bool overrun_reported;
	int numa_node;
	struct mapping *mapping[VRING_AREAS]; /* While it waits for nothing. */
	struct notifier kick;
	struct notifier error;
	struct loop_watch kick_watch;
	uint64_t dormant_since_ms;
	struct loop_timer discard_timer;
	struct ring_miss misses[RING_MISSES];
};

/* The next ring at or after `index` that the front end has mentioned, or NULL. */
struct vhost_ring *vhost_ring_next(const struct vhost_device *device, unsigned int index);

#define VHOST_FOREACH_RING(ring, device) \
	for ((ring) = vhost_ring_next(device, 0); (ring) != NULL; \
	     (ring) = vhost_ring_next(device, (ring)->index + 1))

/* Whether the ring is to carry frames once it has started. */
bool vhost_ring_is_enabled(const struct vhost_ring *ring);

#endif /* SLUICE_VHOST_DEVICE_RING_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The table of devices. A registered socket is a port of libsluice, and its device id is its index
 * here, the same for every connection.
 *
 * Locks are taken in this order: a device's callback lock, the table's lock, and then a ring's or
 * libsluice's own. Bursts take only their ring's.
 */

#ifndef SLUICE_COMPAT_TABLE_H
#define SLUICE_COMPAT_TABLE_H

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

#include <sluice.h>
#include <sluice_memory.h>

#include "offer.h"
#include "ring.h"

#define COMPAT_MAX_DEVICES 1024
#define COMPAT_RINGS (2 * SLUICE_MAX_PAIRS)

struct rte_vhost_device_ops;

struct compat_device {
	/* Atomic. Created on first use, under the table's lock. */
	struct compat_ring *rings[COMPAT_RINGS];

	/* Under the table's lock. */
	struct sluice_port *port; /* NULL in a free slot. */
	bool closing;		  /* No longer found by its path, but still by its id. */
	bool destroying;	  /* destroy_device() is running. */
	bool abandoned;		  /* Unregistered meanwhile; the control thread is to remove it. */
	char path[SLUICE_MAX_PATH + 1];
	uint64_t flags; /* RTE_VHOST_USER_ flags. */
	struct compat_offer offer;
	struct sluice_memory *memory; /* What the application was last told of, or NULL. */

	/* Held across callbacks, and recursive because they may unregister. It covers the rest. */
	pthread_mutex_t callback_lock;
	const struct rte_vhost_device_ops *ops; /* Atomic. */
	bool silenced;				/* No callback is to be made any more. */
	bool link_up;
	bool announced;		  /* Between new_device() and destroy_device(). */
	uint16_t announced_rings; /* How many rings there were at new_device(). */
	bool ring_enabled[COMPAT_RINGS];
};

extern struct compat_device compat_devices[COMPAT_MAX_DEVICES];

static inline int
compat_vid(const struct compat_device *device)
{
	return (int)(device - compat_devices);
}

/* A ring that has been created, or NULL. It takes no lock, and any id or index will do. */
static inline struct compat_ring *
compat_find_ring(int vid, uint16_t index)
{
	if (unlikely((unsigned int)vid >= COMPAT_MAX_DEVICES || index >= COMPAT_RINGS))
		return NULL;
	/* Pairs with the release in compat_get_ring(). */
	return __atomic_load_n(&compat_devices[vid].rings[index], __ATOMIC_ACQUIRE);
}

/* These three return a device with the table locked, or NULL without. */
struct compat_device *compat_lock(int vid);
/* This logs an unknown path. */
struct compat_device *compat_lock_path(const char *path);
/* A free slot for a new path, which the caller takes by setting `port`. This logs a refusal. */
struct compat_device *compat_lock_free_slot(const char *path);
void compat_unlock(void);

/* With the table locked: return a ring, creating it if need be. NULL if that cannot be done. */
struct compat_ring *compat_get_ring(struct compat_device *device, uint16_t index);

/* The rest lock the table themselves. */

/* Return false if there is no such device. */
bool compat_status(int vid, struct sluice_port_status *status);

/* Free a closing device that has been silenced, and its port. Nobody may be in a burst on it. */
void compat_remove(struct compat_device *device);

#endif /* SLUICE_COMPAT_TABLE_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef COMPAT_H
#define COMPAT_H

/*
 * librte_vhost's network API over lib/net. A registered socket is a port, and its device id is
 * its index in compat_devices[], the same for every connection.
 */

#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>

#include <rte_log.h>

#include <sluice.h>

#define COMPAT_MAX_DEVICES 1024
#define COMPAT_RINGS (2 * SLUICE_MAX_PAIRS)

extern int compat_logtype;

#define COMPAT_LOG(level, format, ...) \
	rte_log(RTE_LOG_##level, compat_logtype, "sluice: " format "\n", ##__VA_ARGS__)

struct rte_vhost_device_ops;

struct compat_device {
	/* Atomic. Created on first use, under the table's lock. */
	struct sluice_queue *queues[COMPAT_RINGS];

	/* Under the table's lock. */
	struct sluice_port *port; /* NULL in a free slot. */
	bool closing;		  /* No longer found by its path, but still by its id. */
	bool retracting;	  /* destroy_device() is running. */
	bool abandoned;		  /* Unregistered meanwhile; the control thread is to remove it. */
	char path[SLUICE_MAX_PATH + 1];
	uint32_t dequeue_flags;
	uint64_t supported_features;
	uint64_t features;
	uint64_t *counters_at_reset[COMPAT_RINGS];

	/* Held across callbacks, and taken before the table's lock. They may unregister. */
	pthread_mutex_t callback_lock;
	const struct rte_vhost_device_ops *ops; /* Atomic. */
	bool silenced;
	bool link_up;
	bool announced; /* Between new_device() and destroy_device(). */
	uint16_t announced_rings;
	bool ring_enabled[COMPAT_RINGS];
};

extern struct compat_device compat_devices[COMPAT_MAX_DEVICES];

static inline int
compat_vid(const struct compat_device *device)
{
	return (int)(device - compat_devices);
}

/* socket.c */

/* Return the device with the table locked, or NULL without. */
struct compat_device *compat_lock(int vid);
void compat_unlock(void);
/* Return a ring's running queue, or NULL. The table must be locked. */
struct sluice_queue *compat_queue(struct compat_device *device, uint16_t ring);
/* Free a closing device that has been silenced. The table must not be locked. */
void compat_remove(struct compat_device *device);

/* callbacks.c */

sluice_event_fn compat_on_event;
/*
 * Tell the application that the device is gone, and then nothing more. Return false if that, and
 * the device's removal, had to be left to the control thread.
 */
bool compat_silence(struct compat_device *device);

#endif /* COMPAT_H */

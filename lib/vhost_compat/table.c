/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Finding devices in the table, giving them rings, and removing them. */

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include <rte_debug.h>

#include "log.h"
#include "table.h"

struct compat_device compat_devices[COMPAT_MAX_DEVICES];
static pthread_mutex_t table_lock = PTHREAD_MUTEX_INITIALIZER;

struct compat_device *
compat_lock(int vid)
{
	pthread_mutex_lock(&table_lock);
	if (vid >= 0 && vid < COMPAT_MAX_DEVICES && compat_devices[vid].port != NULL)
		return &compat_devices[vid];
	compat_unlock();
	return NULL;
}

void
compat_unlock(void)
{
	pthread_mutex_unlock(&table_lock);
}

static struct compat_device *
find_path(const char *path)
{
	for (int vid = 0; path != NULL && vid < COMPAT_MAX_DEVICES; vid++) {
		struct compat_device *device = &compat_devices[vid];

		if (device->port != NULL && !device->closing && strcmp(device->path, path) == 0)
			return device;
	}
	return NULL;
}

struct compat_device *
compat_lock_path(const char *path)
{
	struct compat_device *device;

	pthread_mutex_lock(&table_lock);
	device = find_path(path);
	if (device == NULL) {
		compat_unlock();
		COMPAT_LOG(ERR, "%s: no such socket is registered", path != NULL ? path : "NULL");
	}
	return device;
}

/* In rotation, so that a callback that has just unregistered a socket keeps its slot intact. */
static struct compat_device *
find_free_slot(void)
{
	static unsigned int next;

	for (int tried = 0; tried < COMPAT_MAX_DEVICES; tried++) {
		struct compat_device *device = &compat_devices[next++ % COMPAT_MAX_DEVICES];

		if (device->port == NULL && !device->closing)
			return device;
	}
	return NULL;
}

struct compat_device *
compat_lock_free_slot(const char *path)
{
	pthread_mutex_lock(&table_lock);

	const bool taken = find_path(path) != NULL;
	struct compat_device *device = taken ? NULL : find_free_slot();

	if (device != NULL)
		return device;
	compat_unlock();
	COMPAT_LOG(ERR, "%s: cannot register: %s", path,
		   taken ? "it is registered already" :
			   "there are " RTE_STR(COMPAT_MAX_DEVICES) " sockets already");
	return NULL;
}

struct compat_ring *
compat_get_ring(struct compat_device *device, uint16_t index)
{
	RTE_ASSERT(device->port != NULL);
	if (index >= COMPAT_RINGS)
		return NULL;
	if (device->rings[index] != NULL)
		return device->rings[index];

	struct compat_ring *ring = compat_ring_create(device->port, index, device->flags,
						      device->offer.options.queue_flags);

	if (ring == NULL)
		COMPAT_LOG(ERR, "%s: cannot serve ring %u: %s", device->path, index,
			   strerror(errno));
	/* Pairs with the acquire in compat_find_ring(). */
	__atomic_store_n(&device->rings[index], ring, __ATOMIC_RELEASE);
	return ring;
}

bool
compat_status(int vid, struct sluice_port_status *status)
{
	const struct compat_device *device = compat_lock(vid);

	if (device == NULL)
		return false;
	sluice_port_status(device->port, status);
	compat_unlock();
	return true;
}

/* Make the device id invalid. Return the port, which the caller must destroy. */
static struct sluice_port *
withdraw(struct compat_device *device)
{
	struct sluice_port *port;

	pthread_mutex_lock(&table_lock);
	RTE_ASSERT(device->port != NULL && device->closing);
	port = device->port;
	device->port = NULL;
	for (int index = 0; index < COMPAT_RINGS; index++)
		free(__atomic_exchange_n(&device->rings[index], NULL, __ATOMIC_RELAXED));
	sluice_memory_release(device->memory);
	device->memory = NULL;
	compat_unlock();
	return port;
}

void
compat_remove(struct compat_device *device)
{
	/* This waits for an event under way, which may need the table. */
	sluice_port_destroy(withdraw(device));

	pthread_mutex_lock(&table_lock);
	device->closing = false;
	compat_unlock();
}

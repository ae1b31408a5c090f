/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The table of devices, and the functions that name one by its socket's path. */

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include <rte_bitops.h>
#include <rte_string_fns.h>
#include <rte_vhost.h>

#include "compat.h"

#define SUPPORTED_FLAGS \
	(RTE_VHOST_USER_CLIENT | RTE_VHOST_USER_IOMMU_SUPPORT | RTE_VHOST_USER_POSTCOPY_SUPPORT | \
	 RTE_VHOST_USER_EXTBUF_SUPPORT | RTE_VHOST_USER_LINEARBUF_SUPPORT | \
	 RTE_VHOST_USER_NET_COMPLIANT_OL_FLAGS | RTE_VHOST_USER_NET_STATS_ENABLE)

#define VDUSE_DIRECTORY "/dev/vduse/"

RTE_LOG_REGISTER(compat_logtype, lib.sluice.vhost_compat, INFO);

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

struct sluice_queue *
compat_queue(struct compat_device *device, uint16_t ring)
{
	const enum sluice_direction direction = ring % 2 ? SLUICE_DEQUEUE : SLUICE_ENQUEUE;
	const struct sluice_queue_config config = {
		.flags = direction == SLUICE_DEQUEUE ? device->dequeue_flags : 0,
		.mbuf_port = RTE_MBUF_PORT_INVALID,
	};
	struct sluice_queue *queue;

	if (ring >= COMPAT_RINGS)
		return NULL;
	if (device->queues[ring] != NULL)
		return device->queues[ring];
	queue = sluice_port_queue(device->port, direction, ring / 2);
	if (queue == NULL) {
		COMPAT_LOG(ERR, "%s: cannot serve ring %u: %s", device->path, ring,
			   strerror(errno));
		return NULL;
	}
	sluice_queue_start(queue, &config);
	/* Pairs with the acquire in running_queue(). */
	__atomic_store_n(&device->queues[ring], queue, __ATOMIC_RELEASE);
	return queue;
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

/* As compat_lock(). */
static struct compat_device *
lock_path(const char *path)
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

static uint32_t
port_flags(uint64_t flags)
{
	return (flags & RTE_VHOST_USER_CLIENT ? SLUICE_PORT_CLIENT : 0) |
	       (flags & RTE_VHOST_USER_IOMMU_SUPPORT ? SLUICE_PORT_IOMMU : 0) |
	       (flags & RTE_VHOST_USER_POSTCOPY_SUPPORT ? SLUICE_PORT_POSTCOPY : 0);
}

/* Users of this API take whatever offloads they leave on offer. */
static uint32_t
dequeue_flags(uint64_t flags)
{
	return (flags & RTE_VHOST_USER_NET_COMPLIANT_OL_FLAGS ? SLUICE_QUEUE_LRO :
								SLUICE_QUEUE_LEGACY_FLAGS) |
	       (flags & RTE_VHOST_USER_LINEARBUF_SUPPORT ? SLUICE_QUEUE_LINEAR : 0) |
	       (flags & RTE_VHOST_USER_EXTBUF_SUPPORT ? SLUICE_QUEUE_EXTBUF : 0);
}

static uint64_t
supported_features(uint64_t flags)
{
	const uint64_t large = RTE_BIT64(VIRTIO_NET_F_HOST_TSO4) |
			       RTE_BIT64(VIRTIO_NET_F_HOST_TSO6) | RTE_BIT64(VIRTIO_NET_F_HOST_UFO);
	const uint64_t features = sluice_supported_features(port_flags(flags));
	const bool one_small_mbuf = (flags & RTE_VHOST_USER_LINEARBUF_SUPPORT) &&
				    !(flags & RTE_VHOST_USER_EXTBUF_SUPPORT);

	return one_small_mbuf ? features & ~large : features;
}

static int
offer(struct compat_device *device, uint64_t features)
{
	const uint64_t unsupported = features & ~device->supported_features;

	if (unsupported != 0 || sluice_port_offer(device->port, features) != 0) {
		COMPAT_LOG(ERR, "%s: cannot offer features 0x%" PRIx64, device->path, unsupported);
		return -1;
	}
	device->features = features;
	return 0;
}

/* Return NULL, or why not. */
static const char *
add_device(const char *path, uint64_t flags)
{
	struct compat_device *device = find_free_slot();
	const struct sluice_port_config config = {
		.name = path,
		.path = path,
		.flags = port_flags(flags),
		.on_event = compat_on_event,
		.event_arg = device,
	};

	if (find_path(path) != NULL)
		return "it is registered already";
	if (device == NULL)
		return "there are " RTE_STR(COMPAT_MAX_DEVICES) " sockets already";
	*device = (struct compat_device){
		.dequeue_flags = dequeue_flags(flags),
		.supported_features = supported_features(flags),
		.callback_lock = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP,
	};
	device->port = sluice_port_create(&config);
	if (device->port == NULL)
		return strerror(errno);
	rte_strscpy(device->path, path, sizeof(device->path));
	offer(device, device->supported_features);
	return NULL;
}

int
rte_vhost_driver_register(const char *path, uint64_t flags)
{
	const char *refusal;

	if (path == NULL)
		return -1;
	/* A server has nothing to reconnect. */
	if (!(flags & RTE_VHOST_USER_CLIENT))
		flags &= ~RTE_VHOST_USER_NO_RECONNECT;
	if (flags & ~SUPPORTED_FLAGS) {
		COMPAT_LOG(ERR, "%s: cannot register: flags 0x%" PRIx64 " are not supported", path,
			   (uint64_t)(flags & ~SUPPORTED_FLAGS));
		return -1;
	}
	if (strncmp(path, VDUSE_DIRECTORY, strlen(VDUSE_DIRECTORY)) == 0) {
		COMPAT_LOG(ERR, "%s: cannot register: VDUSE is not supported", path);
		return -1;
	}

	pthread_mutex_lock(&table_lock);
	refusal = add_device(path, flags);
	compat_unlock();
	if (refusal != NULL) {
		COMPAT_LOG(ERR, "%s: cannot register: %s", path, refusal);
		return -1;
	}
	COMPAT_LOG(NOTICE, "%s: Sluice takes this socket", path);
	return 0;
}

/* Make the device id invalid. Return the port, which the caller must destroy. */
static struct sluice_port *
withdraw(struct compat_device *device)
{
	struct sluice_port *port;

	pthread_mutex_lock(&table_lock);
	port = device->port;
	device->port = NULL;
	for (int ring = 0; ring < COMPAT_RINGS; ring++) {
		__atomic_store_n(&device->queues[ring], NULL, __ATOMIC_RELAXED);
		free(device->counters_at_reset[ring]);
	}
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

int
rte_vhost_driver_unregister(const char *path)
{
	struct compat_device *device = lock_path(path);

	if (device == NULL)
		return -1;
	device->closing = true;
	compat_unlock();

	if (compat_silence(device))
		compat_remove(device);
	return 0;
}

int
rte_vhost_driver_start(const char *path)
{
	struct compat_device *device = lock_path(path);
	int ret;

	if (device == NULL)
		return -1;
	ret = sluice_port_open(device->port);
	compat_unlock();
	return ret == 0 ? 0 : -1;
}

int
rte_vhost_driver_callback_register(const char *path, struct rte_vhost_device_ops const *const ops)
{
	struct compat_device *device = lock_path(path);

	if (device == NULL)
		return -1;
	/* Pairs with the acquire in ops_of(). */
	__atomic_store_n(&device->ops, ops, __ATOMIC_RELEASE);
	compat_unlock();
	return 0;
}

static int
change_features(const char *path, uint64_t remove, uint64_t add)
{
	struct compat_device *device = lock_path(path);
	int ret;

	if (device == NULL)
		return -1;
	ret = offer(device, (device->features & ~remove) | add);
	compat_unlock();
	return ret;
}

int
rte_vhost_driver_set_features(const char *path, uint64_t features)
{
	return change_features(path, UINT64_MAX, features);
}

int
rte_vhost_driver_enable_features(const char *path, uint64_t features)
{
	return change_features(path, 0, features);
}

int
rte_vhost_driver_disable_features(const char *path, uint64_t features)
{
	return change_features(path, features, 0);
}

int
rte_vhost_driver_get_features(const char *path, uint64_t *features)
{
	const struct compat_device *device = lock_path(path);

	if (device == NULL)
		return -1;
	*features = device->features;
	compat_unlock();
	return 0;
}

int
rte_vhost_driver_get_queue_num(const char *path, uint32_t *queue_num)
{
	if (lock_path(path) == NULL)
		return -1;
	compat_unlock();
	*queue_num = SLUICE_MAX_PAIRS;
	return 0;
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * librte_vhost's functions that name a socket by its path. Any thread may call them, callbacks
 * included. Each returns 0, or -1 after logging why.
 */

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include <rte_string_fns.h>
#include <rte_version.h>
#include <rte_vhost.h>

#include "callbacks.h"
#include "log.h"

/* Newer releases have this flag. Sluice never connects in any other way. */
#ifndef RTE_VHOST_USER_ASYNC_CONNECT
#define RTE_VHOST_USER_ASYNC_CONNECT 0
#endif

#define SUPPORTED_FLAGS \
	(RTE_VHOST_USER_CLIENT | RTE_VHOST_USER_IOMMU_SUPPORT | RTE_VHOST_USER_POSTCOPY_SUPPORT | \
	 RTE_VHOST_USER_EXTBUF_SUPPORT | RTE_VHOST_USER_LINEARBUF_SUPPORT | \
	 RTE_VHOST_USER_NET_COMPLIANT_OL_FLAGS | RTE_VHOST_USER_NET_STATS_ENABLE | \
	 RTE_VHOST_USER_ASYNC_CONNECT)

#if RTE_VERSION < RTE_VERSION_NUM(23, 7, 0, 0)
int rte_vhost_driver_set_max_queue_num(const char *path, uint32_t max_queue_pairs);
#endif

static bool
can_serve(const char *path, uint64_t flags)
{
	/* A server has nothing to reconnect. */
	const uint64_t harmless = flags & RTE_VHOST_USER_CLIENT ? 0 : RTE_VHOST_USER_NO_RECONNECT;
	const uint64_t unsupported = flags & ~(SUPPORTED_FLAGS | harmless);

	if (unsupported != 0) {
		COMPAT_LOG(ERR, "%s: cannot register: flags 0x%" PRIx64 " are not supported", path,
			   unsupported);
		return false;
	}
	return true;
}

/* With the table locked: make a device in a free slot. Return 0 or an errno value. */
static int
fill_slot(struct compat_device *device, const char *path, uint64_t flags,
	  const struct compat_options *options)
{
	const struct sluice_port_config config = {
		.name = path,
		.path = path,
		.flags = compat_port_flags(flags, options),
		.on_event = compat_on_event,
		.event_arg = device,
	};

	*device = (struct compat_device){
		.flags = flags,
		.offer.options = *options,
		.callback_lock = PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP,
	};
	device->port = sluice_port_create(&config);
	if (device->port == NULL)
		return errno;
	rte_strscpy(device->path, path, sizeof(device->path));
	compat_offer_init(&device->offer, device->port, flags);
	return 0;
}

int
rte_vhost_driver_register(const char *path, uint64_t flags)
{
	struct compat_options options;

	if (path == NULL || !can_serve(path, flags) || !compat_options_read(path, &options))
		return -1;

	struct compat_device *device = compat_lock_free_slot(path);

	if (device == NULL)
		return -1;

	const int error = fill_slot(device, path, flags, &options);

	compat_unlock();
	if (error != 0) {
		COMPAT_LOG(ERR, "%s: cannot register: %s", path, strerror(error));
		return -1;
	}
	COMPAT_LOG(NOTICE, "%s: Sluice takes this socket", path);
	return 0;
}

int
rte_vhost_driver_unregister(const char *path)
{
	struct compat_device *device = compat_lock_path(path);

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
	struct compat_device *device = compat_lock_path(path);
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
	struct compat_device *device = compat_lock_path(path);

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
	struct compat_device *device = compat_lock_path(path);

	if (device == NULL)
		return -1;

	const uint64_t unsupported = add & ~device->offer.supported_features;
	const bool ok = compat_offer_features(&device->offer, device->port,
					      (device->offer.features & ~remove) | add);

	compat_unlock();
	if (!ok)
		COMPAT_LOG(ERR, "%s: cannot offer features 0x%" PRIx64, path, unsupported);
	return ok ? 0 : -1;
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
	const struct compat_device *device = compat_lock_path(path);

	if (device == NULL)
		return -1;
	*features = device->offer.features & device->offer.options.feature_mask;
	compat_unlock();
	return 0;
}

int
rte_vhost_driver_set_protocol_features(const char *path, uint64_t protocol_features)
{
	const struct compat_device *device = compat_lock_path(path);

	if (device == NULL)
		return -1;

	const bool ok = compat_offer_protocol(&device->offer, device->port, protocol_features);

	compat_unlock();
	if (!ok)
		COMPAT_LOG(ERR, "%s: cannot offer all of the protocol features 0x%" PRIx64, path,
			   protocol_features);
	return ok ? 0 : -1;
}

int
rte_vhost_driver_get_protocol_features(const char *path, uint64_t *protocol_features)
{
	const struct compat_device *device = compat_lock_path(path);

	if (device == NULL)
		return -1;
	*protocol_features = sluice_port_offered_protocol(device->port);
	compat_unlock();
	return 0;
}

int
rte_vhost_driver_get_queue_num(const char *path, uint32_t *queue_num)
{
	if (compat_lock_path(path) == NULL)
		return -1;
	compat_unlock();
	*queue_num = SLUICE_MAX_PAIRS;
	return 0;
}

/* The limit is for VDUSE devices alone. The stock driver sets it on every socket all the same. */
int
rte_vhost_driver_set_max_queue_num(const char *path, uint32_t max_queue_pairs)
{
	const struct compat_device *device = compat_lock_path(path);
	const struct sluice_net_config config = {
		.pairs = RTE_MIN(max_queue_pairs, (uint32_t)SLUICE_MAX_PAIRS),
		.link_up = true,
	};

	if (device == NULL)
		return -1;
	if (sluice_path_is_vduse(path))
		sluice_port_set_net_config(device->port, &config);
	compat_unlock();
	return 0;
}

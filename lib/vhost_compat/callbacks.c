/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * When to call which of the application's callbacks. Unless a function says otherwise, its caller
 * holds the device's callback lock and not the table's. Any callback may unregister the socket.
 */

#include <time.h>

#include <rte_debug.h>
#include <rte_vhost.h>

#include "callbacks.h"

/* How long unregistering waits for a destroy_device() that is under way. */
#define PATIENCE_S 1

/* Fetched anew for each callback, because the one before may have unregistered the socket. */
static const struct rte_vhost_device_ops *
ops_of(const struct compat_device *device)
{
	static const struct rte_vhost_device_ops none;
	/* Pairs with the release in rte_vhost_driver_callback_register(). */
	const struct rte_vhost_device_ops *ops = __atomic_load_n(&device->ops, __ATOMIC_ACQUIRE);

	return ops != NULL && !device->silenced ? ops : &none;
}

static void
report_ring(const struct compat_device *device, uint16_t ring)
{
	const struct rte_vhost_device_ops *ops = ops_of(device);

	if (ops->vring_state_changed != NULL)
		ops->vring_state_changed(compat_vid(device), ring, device->ring_enabled[ring]);
}

/*
 * Call new_device(). Applications forget the rings' states with the device, so repeat those first.
 */
static void
announce_arrival(struct compat_device *device)
{
	const struct rte_vhost_device_ops *ops;
	struct sluice_port_status status;

	RTE_ASSERT(device->link_up && !device->announced);
	for (uint16_t ring = 0; ring < COMPAT_RINGS; ring++)
		if (device->ring_enabled[ring])
			report_ring(device, ring);
	device->announced_rings = compat_status(compat_vid(device), &status) ? status.rings : 0;
	ops = ops_of(device);
	device->announced = ops->new_device == NULL || ops->new_device(compat_vid(device)) == 0;
}

/* The table's lock also orders abandon() before whatever follows the callback. */
static void
set_destroying(struct compat_device *device, bool destroying)
{
	/* The callback may have unregistered the socket. */
	if (compat_lock(compat_vid(device)) == NULL)
		return;
	device->destroying = destroying;
	device->silenced |= device->abandoned;
	compat_unlock();
}

/* Call destroy_device(), if new_device() has accepted the device. */
static void
announce_departure(struct compat_device *device)
{
	const struct rte_vhost_device_ops *ops = ops_of(device);
	const bool announced = device->announced;

	device->announced = false;
	if (!announced || ops->destroy_device == NULL)
		return;
	set_destroying(device, true);
	ops->destroy_device(compat_vid(device));
	set_destroying(device, false);
}

static void
ring_changed(struct compat_device *device, uint16_t ring, bool enabled)
{
	if (enabled && compat_lock(compat_vid(device)) != NULL) {
		compat_get_ring(device, ring);
		compat_unlock();
	}
	/* Applications count the rings in new_device(), and would never poll a later one. */
	if (enabled && ring >= device->announced_rings)
		announce_departure(device);

	device->ring_enabled[ring] = enabled;
	if (device->announced)
		report_ring(device, ring);
	else if (enabled && device->link_up)
		announce_arrival(device);
}

static void
features_changed(const struct compat_device *device)
{
	const struct rte_vhost_device_ops *ops = ops_of(device);
	struct sluice_port_status status;

	if (device->announced && ops->features_changed != NULL &&
	    compat_status(compat_vid(device), &status))
		ops->features_changed(compat_vid(device), status.features);
}

/* The application may use the guest's memory until its last callback has returned. */
static void
disconnected(struct compat_device *device)
{
	const struct rte_vhost_device_ops *ops = ops_of(device);

	if (ops->destroy_connection != NULL)
		ops->destroy_connection(compat_vid(device));
	if (compat_lock(compat_vid(device)) == NULL)
		return;
	sluice_memory_release(device->memory);
	device->memory = NULL;
	for (uint16_t index = 1; index < COMPAT_RINGS; index += 2)
		if (device->rings[index] != NULL)
			compat_ring_forget_kicks(device->rings[index]);
	compat_unlock();
}

static void
dispatch(struct compat_device *device, const struct sluice_event *event)
{
	const struct rte_vhost_device_ops *ops = ops_of(device);

	switch (event->type) {
	case SLUICE_EVENT_CONNECTED:
		if (ops->new_connection != NULL)
			ops->new_connection(compat_vid(device));
		break;
	case SLUICE_EVENT_DISCONNECTED:
		disconnected(device);
		break;
	case SLUICE_EVENT_FEATURES:
		features_changed(device);
		break;
	case SLUICE_EVENT_LINK_UP:
		device->link_up = true;
		announce_arrival(device);
		break;
	case SLUICE_EVENT_LINK_DOWN:
		device->link_up = false;
		announce_departure(device);
		break;
	case SLUICE_EVENT_RING_ENABLED:
	case SLUICE_EVENT_RING_DISABLED:
		ring_changed(device, event->ring, event->type == SLUICE_EVENT_RING_ENABLED);
		break;
	}
}

void
compat_on_event(void *arg, const struct sluice_event *event)
{
	struct compat_device *device = arg;
	bool abandoned = false;

	pthread_mutex_lock(&device->callback_lock);
	if (!device->silenced) {
		dispatch(device, event);
		/* Written only while this thread is in destroy_device(); see set_destroying(). */
		abandoned = device->abandoned;
	}
	pthread_mutex_unlock(&device->callback_lock);
	if (abandoned)
		compat_remove(device);
}

/* Take the callback lock, which the caller lacks, unless that needs more than PATIENCE_S. */
static bool
lock_callbacks_briefly(struct compat_device *device)
{
	struct timespec deadline;

	clock_gettime(CLOCK_REALTIME, &deadline);
	deadline.tv_sec += PATIENCE_S;
	return pthread_mutex_timedlock(&device->callback_lock, &deadline) == 0;
}

/* Without the callback lock: if destroy_device() holds it, leave the removal to that thread. */
static bool
abandon(struct compat_device *device)
{
	bool abandoned;

	compat_lock(compat_vid(device));
	abandoned = device->destroying;
	if (abandoned)
		device->abandoned = true;
	compat_unlock();
	return abandoned;
}

/*
 * OVS's destroy_device() waits for all its threads to pass a quiet point, the one that is
 * unregistering included. Were that one to wait for the callback without end, OVS would hang
 * whenever a port is deleted just as its guest leaves.
 */
bool
compat_silence(struct compat_device *device)
{
	while (!lock_callbacks_briefly(device))
		if (abandon(device))
			return false;
	announce_departure(device);
	device->silenced = true;
	pthread_mutex_unlock(&device->callback_lock);
	return true;
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A virtio-net device as its front end has set it up: features, memory and rings. Nothing in this
 * folder knows how the front end says so.
 *
 * A device has a neighbour on each side. A transport, user/ or lib/vduse, records the front end's
 * requests here and carries our notifications back. The layer above owns the data path, and is
 * asked to pause before anything that a burst reads is changed.
 *
 * Everything in this folder needs the loop's lock, unless it says otherwise.
 */

#ifndef SLUICE_VHOST_DEVICE_DEVICE_H
#define SLUICE_VHOST_DEVICE_DEVICE_H

#include <linux/vhost_types.h>
#include <linux/virtio_net.h>

#include <rte_bitops.h>

#include "control/loop.h"
#include "control/rate_limit.h"
#include "control/report.h"
#include "iotlb.h"
#include "vring.h"

/* 128 queue pairs. Ring 2n is for enqueue and 2n + 1 for dequeue (virtio 5.1.2). */
#define VHOST_MAX_RINGS 256

struct vhost_device;
struct vhost_ring;

/* In place of a ring's index. */
enum {
	VHOST_NO_RING = -1,
	VHOST_ALL_RINGS = -2,
};

/* What the layer above provides. These run with the loop's lock held. */
struct vhost_device_ops {
	/* Return once no burst is running and none can start. */
	void (*pause)(struct vhost_device *device);
	/* Serve the rings that are now live. Anything may have changed. */
	void (*resume)(struct vhost_device *device);
	/*
	 * A request is about to take these rings or their memory away. Stop lending their buffers
	 * until the next call, and return false if the request must wait for some to come back.
	 */
	bool (*reclaim_buffers)(struct vhost_device *device, int rings);
	/* The guest has kicked a live ring. */
	void (*kicked)(struct vhost_device *device, uint16_t ring);
	/* While paused: tell the network that the guest with this MAC address is now here. */
	void (*send_rarp)(struct vhost_device *device, const uint8_t mac[6]);
	/* Somebody has called vhost_device_alert(). */
	void (*alerted)(struct vhost_device *device);
};

/* What a transport provides: the ways from a device to its front end. None may block. */
struct vhost_transport_ops {
	/* A ring's owner calls these two, a polling core included. They return whether it went out.
	 */
	bool (*iotlb_miss)(struct vhost_device *device, uint64_t iova, uint8_t access);
	bool (*call)(struct vhost_device *device, uint16_t ring);
	/* A ring that has no error fd has broken. */
	void (*ring_error)(struct vhost_device *device, uint16_t ring);
	void (*config_changed)(struct vhost_device *device);
	/* Whether the front end has sent something that has not been read. */
	bool (*has_input)(const struct vhost_device *device);
	/* End the session, which cannot go on, and wait for the next. */
	void (*disconnect)(struct vhost_device *device);
};

/* In the order of enum sluice_port_counter, which explains them. */
enum vhost_counter {
	VHOST_CONNECTIONS,
	VHOST_REFUSED_CONNECTIONS,
	VHOST_REFUSED_MESSAGES,
	VHOST_THROTTLED,
	VHOST_RESOURCE_FAILURES,
	VHOST_MEMORY_FAULTS,
	VHOST_BROKEN_RINGS,
	VHOST_LOG_OVERRUNS,
	VHOST_DISABLED_DROPS,
	VHOST_COUNTERS,
};

/* In post-copy migration, touching a guest page may wait until it has arrived. */
enum postcopy_phase {
	POSTCOPY_OFF,
	POSTCOPY_ADVISED,
	POSTCOPY_LISTENING,
	POSTCOPY_HOLDING, /* The front end does not yet know where we mapped its memory. */
};

/* What lasts as long as one front end is connected. All zeros is the state of a new one. */
struct vhost_session {
	uint64_t features;
	bool features_set;
	bool rings_start_disabled; /* A ring needs to be enabled as well as started. */
	bool signals_in_band;	   /* Calls and errors that have no fd go through the transport. */
	uint8_t status;		   /* The device status field (virtio 2.1). */
	uint16_t mtu;		   /* What the front end told the guest, or 0. */
	bool config_written;	   /* Then `config` stands in for the device's. */
	struct virtio_net_config config;
	uint16_t ring_count;			   /* The pairs mentioned so far, times two. */
	struct vhost_ring *rings[VHOST_MAX_RINGS]; /* NULL if never mentioned. */
	struct guest_memory memory;
	struct iotlb iotlb;
	bool iotlb_stale;    /* The device has stopped, so invalidations may be missing. */
	bool log_stale;	     /* The device has stopped since the log came, and not started again. */
	struct mapping *log; /* The dirty log, or NULL. */
	struct notifier log_notifier;
	enum postcopy_phase postcopy;
};

struct vhost_device {
	const struct vhost_device_ops *ops;
	/* The transport sets these four. */
	const struct vhost_transport_ops *transport;
	void *transport_state;
	bool is_open; /* A front end could connect. */
	bool is_connected;

	struct reporter reporter;
	uint64_t offered_features;
	struct virtio_net_config config;
	uint64_t counters[VHOST_COUNTERS];
	struct loop_watch alert; /* Its eventfd stays the same, and any thread may signal it. */
	struct loop_timer miss_retry;
	struct rate_limit kick_limit;
	struct vhost_session session;
};

/* Whether the front end has accepted this feature bit. A running ring keeps its own copy. */
static inline bool
vhost_has(const struct vhost_device *device, unsigned int feature)
{
	return (device->session.features & RTE_BIT64(feature)) != 0;
}

static inline bool
vhost_is_connected(const struct vhost_device *device)
{
	return device->is_connected;
}

/* Have the control thread look for trouble. This needs no lock and does not block. */
void vhost_device_alert(struct vhost_device *device);

/* Replace the configuration space (virtio 5.1.4), and tell the front end if it changed. */
void vhost_device_set_config(struct vhost_device *device, const struct virtio_net_config *config);

#endif /* SLUICE_VHOST_DEVICE_DEVICE_H */

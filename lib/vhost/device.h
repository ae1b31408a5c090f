/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * One vhost-user socket, and the state that its front end has set up.
 *
 * Everything here needs the loop's lock. The data path belongs to the layer above, which we ask to
 * pause before changing anything that a burst reads.
 */

#ifndef SLUICE_VHOST_DEVICE_H
#define SLUICE_VHOST_DEVICE_H

#include <linux/virtio_net.h>

#include "iotlb.h"
#include "loop.h"
#include "message.h"
#include "report.h"
#include "socket_file.h"
#include "vring.h"

struct vhost_device;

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
	bool (*recall)(struct vhost_device *device, int rings);
	/* The guest has kicked a live ring. */
	void (*kicked)(struct vhost_device *device, uint16_t ring);
	/* While paused: tell the network that the guest with this MAC address is now here. */
	void (*announce)(struct vhost_device *device, const uint8_t mac[6]);
	/* Somebody has called vhost_device_alert(). */
	void (*alerted)(struct vhost_device *device);
};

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

enum postcopy_phase {
	POSTCOPY_OFF,
	POSTCOPY_ADVISED,
	POSTCOPY_LISTENING,
	POSTCOPY_HOLDING, /* The front end does not yet know where we mapped its memory. */
};

/* What lasts as long as a connection. All zeros is the state of a new one. */
struct vhost_session {
	uint64_t features;
	uint64_t protocol_features;
	bool features_set;
	bool protocol_features_set;
	uint8_t status;
	uint16_t mtu;
	bool config_written; /* Then `config` stands in for the device's. */
	struct virtio_net_config config;
	uint16_t ring_count;				/* The pairs mentioned so far, times two. */
	struct vhost_ring *rings[VHOST_USER_MAX_RINGS]; /* NULL if never mentioned. */
	struct guest_memory memory;
	struct iotlb iotlb;
	bool iotlb_stale; /* The device has stopped, so invalidations may be missing. */
	bool log_stale;	  /* The device has stopped since the log came, and not started again. */
	struct mapping *log;
	struct notifier log_notifier;
	struct notifier back_channel;
	enum postcopy_phase postcopy;
	int userfault_fd; /* Unless post-copy is off. */
};

struct vhost_endpoint {
	struct socket_file file;
	bool is_client;
	bool is_open;
	int listener_fd; /* These two are -1 when absent. */
	int connection_fd;
	struct loop_watch listener;
	struct loop_watch connection;
	struct loop_timer retry;
	struct message message;
	bool reply_waiting;	    /* `message` is a reply that the socket had no room for. */
	struct loop_timer deferral; /* Armed while `message` is a request that has to wait. */
	struct loop_timer throttle; /* Armed while the front end is being ignored. */
	uint64_t window_end_ms;
	uint32_t window_events;
};

struct vhost_device {
	const struct vhost_device_ops *ops;
	struct reporter reporter;
	uint64_t offered_features;
	uint64_t offered_protocol_features;
	struct virtio_net_config config;
	uint64_t counters[VHOST_COUNTERS];
	struct loop_watch doorbell;
	struct loop_timer miss_retry;
	struct vhost_endpoint endpoint;
	struct vhost_session session;
};

static inline bool
vhost_has(const struct vhost_device *device, unsigned int feature)
{
	return (device->session.features & RTE_BIT64(feature)) != 0;
}

static inline bool
vhost_has_protocol(const struct vhost_device *device, enum vhost_protocol_feature feature)
{
	return (device->session.protocol_features & RTE_BIT64(feature)) != 0;
}

static inline bool
vhost_is_connected(const struct vhost_device *device)
{
	return device->endpoint.connection_fd >= 0;
}

/* Set up a zeroed device. Return 0 or a negative errno. */
int vhost_device_init(struct vhost_device *device, const struct vhost_device_ops *ops);

/* Drop the connection, remove the socket and release everything. */
void vhost_device_destroy(struct vhost_device *device);

/* Bracket each change to what the data path reads. Resuming brings every ring up to date. */
void vhost_device_pause(struct vhost_device *device);
void vhost_device_resume(struct vhost_device *device);

/* Return the session to the state of a new connection, without touching guest memory. */
void vhost_device_end_session(struct vhost_device *device);

/* Have the control thread look for trouble. This needs no lock and does not block. */
void vhost_device_alert(struct vhost_device *device);

/* Replace the configuration space, and tell the front end if it changed. */
void vhost_device_set_config(struct vhost_device *device, const struct virtio_net_config *config);

#endif /* SLUICE_VHOST_DEVICE_H */

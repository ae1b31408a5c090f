/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef SLUICE_H
#define SLUICE_H

/**
 * @file
 * A virtio-net device served over vhost-user or VDUSE.
 *
 * A port is one socket and the front end behind it, or one VDUSE device and its driver. The
 * application moves packets through the port's queues: it enqueues toward the guest and dequeues
 * from it. Ports, queues and their counters outlive connections, and a burst is safe whatever the
 * front end is doing.
 *
 * Functions marked "data path" never block, and one thread at a time may call them on a given
 * queue. The others may be called from any thread, event callbacks included. Unless stated
 * otherwise, an int result is 0 or a negative errno value. EAL must be initialised first.
 */

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <sys/types.h>

#include <rte_ether.h>
#include <rte_mbuf.h>

#include "sluice_offload.h"

#ifdef __cplusplus
extern "C" {
#endif

/** Queue pairs that a front end may use. Pair n has enqueue ring 2n and dequeue ring 2n + 1. */
#define SLUICE_MAX_PAIRS 128
/** Queues that an application may use in each direction. */
#define SLUICE_MAX_QUEUES 1024
/** Regions of memory that a front end may share. */
#define SLUICE_MAX_MEM_SLOTS 509
/** The longest socket path, without its terminator. */
#define SLUICE_MAX_PATH 107

struct sluice_port;
struct sluice_queue;

enum sluice_direction {
	SLUICE_ENQUEUE, /**< Host to guest. */
	SLUICE_DEQUEUE, /**< Guest to host. */
};

/* Ports */

enum sluice_event_type {
	SLUICE_EVENT_CONNECTED,
	SLUICE_EVENT_DISCONNECTED,
	SLUICE_EVENT_FEATURES,	    /**< The front end accepted another set of features. */
	SLUICE_EVENT_LINK_UP,	    /**< A ring runs in each direction. */
	SLUICE_EVENT_LINK_DOWN,	    /**< That has ceased. Always precedes DISCONNECTED. */
	SLUICE_EVENT_RING_ENABLED,  /**< A ring is now both started and enabled. */
	SLUICE_EVENT_RING_DISABLED, /**< It is no longer. Precedes LINK_DOWN. */
};

struct sluice_event {
	enum sluice_event_type type;
	uint16_t ring; /**< For ring events. */
};

/**
 * Reports each change once. It runs on the control thread with no lock held. Every port's
 * messages wait for it, so it should return soon.
 */
typedef void sluice_event_fn(void *arg, const struct sluice_event *event);

#define SLUICE_PORT_CLIENT (1u << 0)   /**< Connect, and keep trying, in place of listening. */
#define SLUICE_PORT_FD (1u << 1)       /**< Serve a copy of `fd` in place of `path`. */
#define SLUICE_PORT_IOMMU (1u << 2)    /**< Offer ACCESS_PLATFORM. */
#define SLUICE_PORT_POSTCOPY (1u << 3) /**< Offer post-copy migration. */
#define SLUICE_PORT_CONFIG (1u << 4)   /**< Offer the configuration space, MAC and STATUS. */
#define SLUICE_PORT_MODE (1u << 5)     /**< Give the socket file `socket_mode`. */
#define SLUICE_PORT_GROUP (1u << 6)    /**< Give the socket file `socket_group`. */
/**
 * Offer exactly the features, protocol features and memory slots of DPDK's vhost library, so that
 * the guest can move to that at any time. It withdraws what SLUICE_PORT_CONFIG adds.
 */
#define SLUICE_PORT_STOCK_OFFER (1u << 7)

struct sluice_port_config {
	const char *name; /**< Names the port in the log. */
	const char *path;
	int fd; /**< A Unix stream socket, listening or connected. */
	uint32_t flags;
	mode_t socket_mode;
	gid_t socket_group;
	sluice_event_fn *on_event; /**< May be NULL. */
	void *event_arg;
};

/**
 * Whether a path is /dev/vduse/NAME. A port with such a path creates that device in the kernel when
 * it is opened, or takes it over, and ignores the flags that concern a socket. Its offer and
 * configuration space must be set by then. The offer loses what has no meaning there and gains
 * ACCESS_PLATFORM, STATUS and, unless their values are zero, MAC and MTU. Its link is up at first.
 */
bool sluice_path_is_vduse(const char *path);

/** Create a port, without a socket yet. Return NULL and set errno on failure. */
struct sluice_port *sluice_port_create(const struct sluice_port_config *config);

/** Start listening or connecting. A failure's cause is logged. Repeating it does nothing. */
int sluice_port_open(struct sluice_port *port);

/**
 * Drop the connection, remove the socket and free the port with its queues, which nobody may be
 * using. It reports no events, and waits for one under way on another thread. NULL is accepted.
 */
void sluice_port_destroy(struct sluice_port *port);

/** The virtio features that a port with these SLUICE_PORT_ flags can offer, and at first does. */
uint64_t sluice_supported_features(uint32_t port_flags);

/**
 * Choose the features to offer from now on. -EINVAL if one is not supported. HOST_USO is offered
 * only beside HOST_TSO4 or HOST_TSO6.
 */
int sluice_port_offer(struct sluice_port *port, uint64_t features);

/** The same two for vhost-user's protocol features. */
uint64_t sluice_supported_protocol_features(uint32_t port_flags);
int sluice_port_offer_protocol(struct sluice_port *port, uint64_t features);

/** The protocol features on offer. INBAND_NOTIFICATIONS is left out if what it needs is. */
uint64_t sluice_port_offered_protocol(struct sluice_port *port);

/**
 * Announce and accept at most this many regions of memory from now on, and no more than 8 with
 * SLUICE_PORT_STOCK_OFFER. -EINVAL unless it is from 1 to SLUICE_MAX_MEM_SLOTS.
 */
int sluice_port_offer_mem_slots(struct sluice_port *port, uint32_t slots);

/**
 * While this is off, enqueue finishes every checksum and cuts every large frame, as though the
 * guest had accepted none of the GUEST_ offloads. The offer stays as it is. It is for a guest that
 * has turned its offloads off through the control queue, which front ends do not pass on. It is on
 * at first, outlives connections, and is safe to change under traffic.
 */
void sluice_port_guest_offloads(struct sluice_port *port, bool on);

/**
 * Spread the guest's rings over queues 0 to count - 1, whatever their number: every dequeue ring
 * is polled by one queue, and an enqueue queue whose own ring is not live borrows another.
 * With a count of 0, the default, queue n serves pair n alone.
 */
int sluice_port_spread(struct sluice_port *port, enum sluice_direction direction, uint16_t count);

/** What a front end reads from the configuration space of a SLUICE_PORT_CONFIG or VDUSE port. */
struct sluice_net_config {
	struct rte_ether_addr mac;
	uint16_t mtu;
	uint16_t pairs;
	bool link_up;
};

/** Set the configuration space, and tell the front end if it changed. */
void sluice_port_set_net_config(struct sluice_port *port, const struct sluice_net_config *config);

/* Queues */

/* For dequeue, besides the offloads in sluice_offload.h. */
#define SLUICE_QUEUE_VLAN_STRIP (1u << 3)
#define SLUICE_QUEUE_LINEAR (1u << 4) /**< Never chain; drop a frame that does not fit. */
#define SLUICE_QUEUE_EXTBUF (1u << 5) /**< Put a frame that does not fit in a heap buffer. */
/** Once a polling guest's ring is empty, leave it unread for a moment. Bursts then return 0. */
#define SLUICE_QUEUE_BACKOFF (1u << 8)
/* For enqueue. */
#define SLUICE_QUEUE_FREE (1u << 6) /**< Free the mbufs that a burst takes, for the caller. */
/* Without one of these two, the queue finds out which is quicker. */
#define SLUICE_QUEUE_NON_TEMPORAL (1u << 9) /**< Write long frames past this core's caches. */
#define SLUICE_QUEUE_TEMPORAL (1u << 10)    /**< Never do so. */
/* For both. A queue ignores the flags of the other direction. */
#define SLUICE_QUEUE_GENERAL (1u << 7) /**< Use the general routine only, for diagnosis. */

struct sluice_queue_config {
	uint32_t flags;
	/**
	 * Drop frames from the guest that are longer, not counting up to two VLAN tags. For a
	 * frame that awaits segmentation it limits the segments. 0 means SLUICE_MAX_FRAME.
	 */
	uint32_t max_frame;
	uint16_t mbuf_port; /**< The `port` field of dequeued mbufs. */
};

/**
 * Return a queue, creating it stopped on first use. It lasts as long as the port.
 * Return NULL and set errno on failure.
 */
struct sluice_queue *sluice_port_queue(struct sluice_port *port, enum sluice_direction direction,
				       uint16_t index);

/** Let packets through, or change the configuration of a running queue. Safe under traffic. */
void sluice_queue_start(struct sluice_queue *queue, const struct sluice_queue_config *config);

/** Make bursts return 0, and free any mbufs held. The guest keeps its ring. Safe under traffic. */
void sluice_queue_stop(struct sluice_queue *queue);

/** Data path. Take up to `count` frames from the guest, in mbufs from `pool`. */
uint16_t sluice_dequeue(struct sluice_queue *queue, struct rte_mempool *pool,
			struct rte_mbuf **packets, uint16_t count);

/**
 * Data path. Copy frames to the guest, honouring their offload requests and leaving the mbufs
 * unchanged. Return how many were taken: delivered, or dropped and counted because they never
 * could be. The rest found no room and may be offered again.
 */
uint16_t sluice_enqueue(struct sluice_queue *queue, struct rte_mbuf **packets, uint16_t count);

/**
 * Count the ring entries that the guest has offered and the queue has not used, up to `limit`:
 * frames to dequeue, or buffers to enqueue into. Any thread may ask, and none blocks.
 */
uint32_t sluice_queue_pending(struct sluice_queue *queue, uint32_t limit);

/**
 * Return a dequeue queue's wake-up eventfd, or a negative errno value. It is non-blocking, belongs
 * to the queue, and stays the same across connections.
 */
int sluice_queue_wake_fd(struct sluice_queue *queue);

/**
 * Data path. Turn wake-ups on or off. While they are on, the wake-up fd is signalled when there
 * may be frames to dequeue, those that came before the call included.
 */
void sluice_queue_arm(struct sluice_queue *queue, bool on);

/** Frames have come once (*address & mask) equals `value` if `wake_on_match`, else differs. */
struct sluice_monitor {
	volatile void *address;
	uint16_t mask;
	uint16_t value;
	bool wake_on_match;
};

/**
 * Data path. Describe the word that changes when a frame arrives. It stays readable until the next
 * call. -ENOTSUP unless the queue serves exactly one ring and holds nothing back.
 */
int sluice_queue_monitor(struct sluice_queue *queue, struct sluice_monitor *monitor);

/** Name the routine that serves the queue now, such as "fast split AVX2", "general" or "idle". */
const char *sluice_queue_routine(struct sluice_queue *queue);

/* Counters. They are read without stopping traffic and survive disconnection. */

enum sluice_queue_counter {
	SLUICE_PACKETS,
	SLUICE_BYTES,
	SLUICE_MULTICAST,
	SLUICE_BROADCAST,
	SLUICE_SIZE_UNDER_64,
	SLUICE_SIZE_64,
	SLUICE_SIZE_65_127,
	SLUICE_SIZE_128_255,
	SLUICE_SIZE_256_511,
	SLUICE_SIZE_512_1023,
	SLUICE_SIZE_1024_1518,
	SLUICE_SIZE_1519_MAX,
	SLUICE_NOTIFICATIONS,
	SLUICE_IOTLB_HITS,
	SLUICE_IOTLB_MISSES,
	SLUICE_ALLOC_FAILED,  /**< Allocations that failed, whether or not a frame was lost. */
	SLUICE_RING_FULL,     /**< Frames handed back because the guest had no buffer. */
	SLUICE_NO_RING,	      /**< Frames handed back because no ring was live. */
	SLUICE_BURST_LIMITED, /**< Bursts cut short by the limit on descriptors. */
	SLUICE_COPIED_BYTES,  /**< This and the next add up to SLUICE_BYTES. */
	SLUICE_ZERO_COPY_BYTES,
	/* From here on, each counts a lost frame or a guest buffer returned unused. */
	SLUICE_DROP_BAD_ADDRESS,
	SLUICE_DROP_BAD_DESCRIPTOR,
	SLUICE_DROP_FRAGMENTED,
	SLUICE_DROP_RUNT,
	SLUICE_DROP_OVERSIZE,
	SLUICE_DROP_BAD_OFFLOAD,
	SLUICE_DROP_NO_MBUF,
	SLUICE_DROP_NO_ROOM, /**< Segments for which the guest offered no buffer in time. */
	SLUICE_DROP_STOPPED, /**< Frames held for segmentation when the queue was stopped. */
	SLUICE_QUEUE_COUNTERS,
	SLUICE_FIRST_DROP = SLUICE_DROP_BAD_ADDRESS,
};

enum sluice_port_counter {
	SLUICE_CONNECTIONS,
	SLUICE_REFUSED_CONNECTIONS,
	SLUICE_REFUSED_MESSAGES,
	SLUICE_THROTTLED,	  /**< Times the front end passed the limit on its message rate. */
	SLUICE_RESOURCE_FAILURES, /**< No fd or no memory for a connection or a request. */
	SLUICE_MEMORY_FAULTS,
	SLUICE_BROKEN_RINGS,
	SLUICE_LOG_OVERRUNS,   /**< Times that writes were found to fall outside the dirty log. */
	SLUICE_DISABLED_DROPS, /**< Frames discarded from a ring that stayed disabled. */
	SLUICE_PORT_COUNTERS,
};

void sluice_queue_counters(struct sluice_queue *queue, uint64_t values[SLUICE_QUEUE_COUNTERS]);
void sluice_port_counters(struct sluice_port *port, uint64_t values[SLUICE_PORT_COUNTERS]);

/** Zero the counters of a port and all its queues. */
void sluice_port_reset_counters(struct sluice_port *port);

/** A counter's name, such as "size_64_packets" or "bad_address_dropped". */
const char *sluice_queue_counter_name(enum sluice_queue_counter counter);
const char *sluice_port_counter_name(enum sluice_port_counter counter);

/* Inspection */

/** The first step toward traffic that is still missing. */
enum sluice_state {
	SLUICE_STATE_NO_SOCKET,
	SLUICE_STATE_NO_CONNECTION,
	SLUICE_STATE_NO_DRIVER,
	SLUICE_STATE_MEMORY_NOT_SHARED,
	SLUICE_STATE_WAITING, /**< For an IOTLB entry, the dirty log or post-copy's go-ahead. */
	SLUICE_STATE_RING_BROKEN,
	SLUICE_STATE_QUEUE_DISABLED,
	SLUICE_STATE_PORT_STOPPED,
	SLUICE_STATE_RUNNING,
	/* A VDUSE port has these in place of the first three. */
	SLUICE_STATE_NO_DEVICE,
	SLUICE_STATE_DEVICE_BROKEN,
	SLUICE_STATE_NOT_ATTACHED,
	SLUICE_STATE_NO_BUS_DRIVER,
	SLUICE_STATE_NOT_STARTED,
	SLUICE_STATE_INTERFACE_DOWN,
};

struct sluice_port_status {
	enum sluice_state state;
	char path[SLUICE_MAX_PATH + 1];
	bool client;
	bool connected;
	bool link_up;
	uint8_t device_status;
	uint16_t mtu;	/**< What the front end told the guest, or 0. */
	uint16_t rings; /**< Twice the queue pairs that the front end has mentioned. */
	uint16_t regions;
	uint32_t iotlb_entries;
	int numa_node; /**< Of the first running ring, or -1. */
	uint64_t offered_features;
	uint64_t features;
	uint64_t protocol_features;
	bool zero_copy;		 /**< It has been asked for. */
	const char *copy_reason; /**< Why frames are copied all the same, or NULL. It is static. */
	char last_error[256];	 /**< The latest complaint in the log, or empty. */
};

struct sluice_ring_status {
	uint32_t size;
	bool started;
	bool enabled;
	bool broken;
	bool packed;
	bool has_kick_fd;
	bool has_call_fd;
	bool wrap;	   /**< The wrap counter of a packed ring. */
	uint16_t position; /**< The next entry to fetch. Only lent buffers complete later. */
	uint32_t pending;  /**< Entries that the guest has offered beyond it. */
	uint32_t lent;	   /**< Buffers that are on loan, or wait behind a loan. */
};

struct sluice_region_status {
	uint64_t guest_address;
	uint64_t user_address;
	uint64_t size;
	uint64_t page_size;
};

void sluice_port_status(struct sluice_port *port, struct sluice_port_status *status);

/** -ENOENT if `index` is not below the port's count of rings, or of regions. */
int sluice_port_ring(struct sluice_port *port, uint16_t index, struct sluice_ring_status *status);
int sluice_port_region(struct sluice_port *port, uint16_t index,
		       struct sluice_region_status *status);

/** A few words, such as "no connection", and a sentence on what to do about it. */
const char *sluice_state_name(enum sluice_state state);
const char *sluice_state_advice(enum sluice_state state);

/** The name of a feature bit, or NULL if Sluice does not know it. */
const char *sluice_feature_name(unsigned int bit);
const char *sluice_protocol_feature_name(unsigned int bit);

/** Print all of the above for a person: state and advice, features, memory and rings. */
void sluice_port_dump(struct sluice_port *port, FILE *out);

#ifdef __cplusplus
}
#endif

#endif /* SLUICE_H */

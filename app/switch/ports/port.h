/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The table of ports. A port is a guest, a NIC (any other DPDK device) or a kernel interface, and
 * its `ops` hide which. Port numbers are the switch's own, not ethdev's.
 */

#ifndef SWITCH_PORT_H
#define SWITCH_PORT_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#include <rte_ethdev.h>

#include "common/settings.h"
#include "policy.h"

#define NO_ETHDEV UINT16_MAX
#define PORT_NAME_SIZE 64

struct port;

typedef void statistic_fn(void *arg, const char *name, uint64_t value);

/* What differs between kinds of port. All but the two bursts are for the main thread. */
struct port_ops {
	const char *kind;
	/* Set up the queues and let frames through. Say why and return -1 on failure. */
	int (*start)(struct port *port);
	/* Undo the port's creation, and its start if there was one. */
	void (*close)(struct port *port);
	/* As ethdev's. Guests have neither: the cores call libsluice on their queues. */
	uint16_t (*receive)(struct port *port, uint16_t queue, struct rte_mempool *pool,
			    struct rte_mbuf **packets, uint16_t count);
	uint16_t (*transmit)(struct port *port, uint16_t queue, struct rte_mbuf **packets,
			     uint16_t count);
	/* Several times a second, under traffic. May be NULL. */
	void (*update)(struct port *port);
	/* Return 0 or a negative errno value. May be NULL, to leave filtering to the cores. */
	int (*set_promiscuous)(struct port *port, bool on);
	void (*read_stats)(struct port *port, struct rte_eth_stats *stats);
	/* Report every counter that the device has. */
	void (*list_stats)(struct port *port, statistic_fn *report, void *arg);
	void (*clear_stats)(struct port *port);
};

/* How a port was asked for, which is also how `save` asks for it again. */
enum origin {
	ORIGIN_SOCKET, /* PATH[,driver arguments] */
	ORIGIN_FD,     /* N */
	ORIGIN_UPLINK, /* IFNAME */
	ORIGIN_DEVICE, /* DEVICE[,driver arguments] */
};

/* But for the atomic fields, cores see a port change only while they are paused. */
struct port {
	struct sluice_port *vhost; /* NULL unless it is a guest. */
	struct tx_queue *tx;	   /* The data path's; see datapath/queues.h. */
	uint16_t id;
	_Atomic uint16_t flow_queues; /* The Tx queues whose rings a guest has enabled. */
	_Atomic bool up;	      /* It is worth sending to. A NIC always is. */
	/* These three follow from the rest, and are set when streams are placed. */
	bool plain_guest; /* A guest that is not blocked, captured or mirrored. */
	bool blocked;	  /* Nothing may be sent to it. */
	bool tx_shared;	  /* Some Tx queue has users on two cores. */
	bool captured;
	bool takes_chains;
	bool lends_unmapped; /* A guest whose lent frames are for CPUs to read, and for no NIC. */
	_Atomic uint32_t max_frame; /* Without VLAN tag or FCS. */
	uint64_t tx_offloads;	    /* RTE_ETH_TX_OFFLOAD_ flags of a port that is no guest. */
	_Atomic uint64_t session;   /* Which connection a guest's link last came up on. */
	const struct port_ops *ops; /* NULL while the number is free. */
	struct port_policy policy;

	struct stream *streams; /* The data path's too. */
	uint16_t rx_queues;
	uint16_t tx_queues;
	uint16_t ethdev;   /* Its ethdev port, or NO_ETHDEV. */
	_Atomic bool fell; /* Its link has gone down since the mode last looked. */
	bool promiscuous;
	bool resting;	 /* A NIC that is being restarted, and is neither polled nor sent to. */
	bool interrupts; /* A NIC that was configured with Rx interrupts. */
	bool scatters;	 /* It may receive a frame into several mbufs. */
	bool has_pools;	 /* The NIC is sorting into VMDq pools. */
	bool is_bond;
	struct port *bond; /* The bond that it is a member of. It then has no queues of its own. */
	struct packet_socket *packet_socket; /* Of a kernel interface. */
	uint16_t guest_queues;		     /* A guest's `queues` argument. */
	uint32_t queue_flags;		     /* And the SLUICE_QUEUE_ flags of its others. */
	uint64_t connections_cleared; /* Keeps `session` from restarting with the counters. */
	_Atomic uint64_t mac;
	unsigned int reserved_mbufs;
	int node;

	char name[PORT_NAME_SIZE]; /* Empty if it has none. */
	char device_name[RTE_ETH_NAME_MAX_LEN];
	const char *driver_name;
	enum origin origin;
	char *origin_text;
} __rte_cache_aligned;

struct port_set {
	uint64_t words[MAX_PORTS / 64];
};

extern struct port ports[MAX_PORTS];
/* The ports that exist, and those of them that forwarding knows of. */
extern struct port_set ports_open, ports_attached;

/* Changes whenever a cached route may have become wrong, and once a second. It is never 0. */
extern _Atomic uint32_t route_generation;

/* From any thread, after a change that routes depend on. */
void invalidate_routes(void);

static inline bool
port_set_has(const struct port_set *set, unsigned int id)
{
	return id < MAX_PORTS && (set->words[id / 64] & RTE_BIT64(id % 64)) != 0;
}

static inline void
port_set_add(struct port_set *set, uint16_t id)
{
	set->words[id / 64] |= RTE_BIT64(id % 64);
}

static inline void
port_set_remove(struct port_set *set, uint16_t id)
{
	set->words[id / 64] &= ~RTE_BIT64(id % 64);
}

static inline struct port_set
port_set_of(const struct port *port)
{
	struct port_set set = {0};

	port_set_add(&set, port->id);
	return set;
}

static inline unsigned int
port_set_count(const struct port_set *set)
{
	unsigned int count = 0;

	for (size_t i = 0; i < RTE_DIM(set->words); i++)
		count += __builtin_popcountll(set->words[i]);
	return count;
}

/* Remove the lowest port from a set and return it, or NULL if the set is empty. */
static inline struct port *
port_take(struct port_set *set)
{
	for (size_t i = 0; i < RTE_DIM(set->words); i++) {
		const uint64_t word = set->words[i];

		if (word != 0) {
			set->words[i] = word & (word - 1);
			return &ports[i * 64 + __builtin_ctzll(word)];
		}
	}
	return NULL;
}

/* It goes over a copy of the set, which may therefore change meanwhile. */
#define PORT_FOREACH(port, set) \
	for (struct port_set port##_rest = (set); ((port) = port_take(&port##_rest)) != NULL;)

static inline bool
port_is_up(const struct port *port)
{
	/* Pairs with the store in port_set_link(), which follows that to a guest's `session`. */
	return atomic_load_explicit(&port->up, memory_order_acquire);
}

/* How many of its Tx queues the cores divide among themselves. A guest has more, for flows. */
static inline uint16_t
port_lanes(const struct port *port)
{
	return port->vhost != NULL ? RTE_MIN(port->tx_queues, settings.tx_queues) : port->tx_queues;
}

/* From any thread. Return whether the link has just gone down. */
bool port_set_link(struct port *port, bool up);

/* The rest is for the main thread. */

/*
 * Take the number `wanted` if it is free, or else the lowest that is, for a port that the caller
 * fills in. Say why and return NULL if there is none.
 */
struct port *port_claim(unsigned int wanted, enum origin origin, const char *text);
/* Give the number back, once the port's device is gone. */
void port_release(struct port *port);

/* The set of ports whose link has gone down since the last call. */
struct port_set ports_take_fallen(void);
/* The mbufs that the rings of all ports can hold. */
unsigned int ports_reserved_mbufs(void);

/* These return NULL if there is no such port. */
struct port *port_by_name(const char *name);
struct port *port_by_device_name(const char *name);
/* The port with this socket, descriptor, interface or device, whatever its driver arguments. */
struct port *port_by_origin(enum origin origin, const char *text);

/* Whether the port is in --portmask, or `set portlist`, if there is one. */
bool port_is_listed(const struct port *port);

/* The value of `key`, which ends in '=', among the arguments that follow a comma, or NULL. */
const char *find_argument(const char *text, const char *key);

/* The word for it in `port add`. */
const char *origin_name(enum origin origin);

#endif /* SWITCH_PORT_H */

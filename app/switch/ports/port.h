/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The switch's ports: ethdev ports of any driver, configured and started. */

#ifndef SWITCH_PORT_H
#define SWITCH_PORT_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#include <rte_ethdev.h>
#include <rte_spinlock.h>

#include "common/settings.h"

struct tx_lock {
	rte_spinlock_t lock;
} __rte_cache_aligned;

/* Apart from `session`, cores see a port change only while they are paused. */
struct port {
	struct sluice_port *vhost; /* NULL for another driver's port. */
	/* Which connection the link last came up on. */
	_Atomic uint64_t session;
	uint16_t id;
	uint16_t vlan; /* The one VLAN of an access port, or 0. */
	bool takes_chains;
	bool resting;	    /* A NIC that is being restarted, and is neither polled nor sent to. */
	bool tx_shared;	    /* Some Tx queue has users on two cores. */
	uint32_t max_frame; /* Without VLAN tag or FCS. */
	struct tx_lock *tx_locks;
	struct stream *streams; /* One per Rx queue. */
	uint16_t rx_queues;
	uint16_t tx_queues;

	struct af_packet_link *kernel; /* For an af_packet port. */
	uint64_t mac;
	uint64_t connections_cleared; /* Keeps `session` from restarting with the counters. */
	unsigned int reserved_mbufs;
	int node;
	bool interrupts;
	bool scatters;	/* It may receive a frame into several mbufs. */
	bool has_pools; /* The NIC is sorting into VMDq pools. */
};

/* What differs between the ways of running a port. */
struct port_shape {
	struct rte_eth_conf conf;
	uint16_t rx_queues;
	uint16_t tx_queues;
	uint16_t rx_descriptors;
	uint16_t tx_descriptors;
	struct rte_mempool *rx_pools[MAX_QUEUES]; /* NULL for the usual one. */
};

extern struct port ports[MAX_PORTS];
/* The ports that forwarding may use. */
extern uint64_t ports_attached;
/* The ports worth sending to: vhost ports whose link is up, and all others. */
extern _Atomic uint64_t ports_up;

/* Changes whenever a cached route may have become wrong, and once a second. It is never 0. */
extern _Atomic uint32_t route_generation;

/* From any thread, after a change that routes depend on. */
void invalidate_routes(void);

static inline uint64_t
port_bit(unsigned int id)
{
	return UINT64_C(1) << id;
}

/* Remove the lowest port from a set and return it, or NULL if the set is empty. */
static inline struct port *
port_take(uint64_t *set)
{
	struct port *port = *set != 0 ? &ports[__builtin_ctzll(*set)] : NULL;

	*set &= *set - 1;
	return port;
}

#define PORT_FOREACH(port, set) \
	for (uint64_t port##_rest = (set); ((port) = port_take(&port##_rest)) != NULL;)

static inline bool
port_is_up(const struct port *port)
{
	/* Pairs with the update in read_link(), which follows its store to `session`. */
	return (atomic_load_explicit(&ports_up, memory_order_acquire) & port_bit(port->id)) != 0;
}

/* Create the mbuf pools, then start and attach every port that has been probed. */
int ports_start(void);
void ports_close(void);

/* Probe a device and start its ports, which are not attached yet. Return their set, or 0. */
uint64_t ports_probe(const char *devargs);
/* Close a port that is no longer attached, and remove its device with its last port. */
void port_close(struct port *port);

/* Zero the driver's statistics. */
void port_clear_stats(struct port *port);

/* The set of ports whose link has gone down since the last call. */
uint64_t ports_take_fallen(void);
/* Look up the NUMA node of each guest's rings. Return the set of ports whose node changed. */
uint64_t ports_update_nodes(void);
/* The mbufs that the rings of all ports can hold. */
unsigned int ports_reserved_mbufs(void);

/* The functions below need forwarding to be paused. */

struct port_shape port_plain_shape(const struct port *port);
/* Stop the port and start it in another shape. After a failure it has no queues. */
int port_reshape(struct port *port, const struct port_shape *shape);

#endif /* SWITCH_PORT_H */

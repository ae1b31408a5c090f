/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "guest.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#include <rte_errno.h>
#include <rte_string_fns.h>

#include <rte_pmd_sluice.h>

#include "common/grace.h"
#include "common/mac.h"
#include "common/report.h"
#include "common/wakeup.h"
#include "ethdev.h"
#include "guest_stats.h"

/*
 * Orders link updates from libsluice's thread and ours, and guards `followed` against the former.
 */
static pthread_mutex_t link_lock = PTHREAD_MUTEX_INITIALIZER;
/* The guests that have started and are not being closed. */
static struct port_set followed;

/* Links */

/* Use as many Tx queues as the guest has enabled rings, so that no two need share a ring. */
static void
follow_rings(struct port *port)
{
	struct sluice_ring_status ring;
	uint16_t count = 1;

	for (uint16_t pair = 1;
	     pair < port->tx_queues && sluice_port_ring(port->vhost, 2 * pair, &ring) == 0;
	     pair++) {
		if (ring.started && ring.enabled)
			count = pair + 1;
	}
	if (count == port->flow_queues)
		return;
	/* No core may be led to a queue that has no ring. */
	port->flow_queues = RTE_MIN(count, (uint16_t)port->flow_queues);
	sluice_port_spread(port->vhost, SLUICE_ENQUEUE, RTE_MAX(count, port_lanes(port)));
	port->flow_queues = count;
}

/* With the lock held. Return whether the link has just gone down. */
static bool
read_link(struct port *port)
{
	uint64_t counters[SLUICE_PORT_COUNTERS];
	struct sluice_port_status status;

	follow_rings(port);
	sluice_port_status(port->vhost, &status);
	if (status.link_up) {
		sluice_port_counters(port->vhost, counters);
		port->session = port->connections_cleared + counters[SLUICE_CONNECTIONS];
	}
	return port_set_link(port, status.link_up);
}

/* From any thread. */
static void
refresh_link(struct port *port)
{
	bool fell;

	pthread_mutex_lock(&link_lock);
	fell = port_set_has(&followed, port->id) && read_link(port);
	pthread_mutex_unlock(&link_lock);
	invalidate_routes();
	if (fell) {
		/*
		 * libsluice admits no other guest until we return. So a burst that began under
		 * this one can neither take its successor's frames nor hand it this one's.
		 */
		grace_wait();
		port->fell = true;
	}
	wake_main_thread();
}

static void
on_event(void *port, const struct sluice_event *event)
{
	if (event->type != SLUICE_EVENT_CONNECTED && event->type != SLUICE_EVENT_FEATURES)
		refresh_link(port);
}

static int
on_ethdev_event(uint16_t ethdev, enum rte_eth_event_type type __rte_unused, void *arg __rte_unused,
		void *result __rte_unused)
{
	struct port *port;

	pthread_mutex_lock(&link_lock);
	PORT_FOREACH(port, followed) {
		if (port->ethdev == ethdev)
			break;
	}
	pthread_mutex_unlock(&link_lock);
	if (port != NULL)
		refresh_link(port);
	return 0;
}

static void
follow(struct port *port, bool on)
{
	pthread_mutex_lock(&link_lock);
	if (on)
		port_set_add(&followed, port->id);
	else
		port_set_remove(&followed, port->id);
	pthread_mutex_unlock(&link_lock);
	refresh_link(port);
}

struct port_set
guests_update_nodes(void)
{
	struct sluice_port_status status;
	struct port_set moved = {0};
	struct port *port;

	PORT_FOREACH(port, ports_attached) {
		if (port->vhost == NULL || !port_is_up(port))
			continue;
		sluice_port_status(port->vhost, &status);
		if (status.numa_node >= 0 && status.numa_node != port->node) {
			port->node = status.numa_node;
			port_set_add(&moved, port->id);
		}
	}
	return moved;
}

/* Starting. Frames go from guest to guest as they came, however long or unfinished. */

static int
start_with_ethdev(struct port *port, uint16_t rx_queues, uint16_t tx_queues)
{
	const struct rte_eth_dev_info info = ethdev_info(port->ethdev);
	const uint64_t offloads = RTE_ETH_RX_OFFLOAD_SCATTER | RTE_ETH_RX_OFFLOAD_TCP_CKSUM |
				  RTE_ETH_RX_OFFLOAD_UDP_CKSUM | RTE_ETH_RX_OFFLOAD_TCP_LRO;
	struct rte_ether_addr address = mac_to_ether(port->mac);

	rte_eth_dev_default_mac_addr_set(port->ethdev, &address);
	return ethdev_start(port, (struct port_shape){
					  .conf.rxmode.mtu = info.max_mtu,
					  .conf.rxmode.offloads = offloads & info.rx_offload_capa,
					  .conf.txmode.offloads = RTE_ETH_TX_OFFLOAD_MULTI_SEGS,
					  .rx_queues = rx_queues,
					  .tx_queues = tx_queues,
					  .rx_descriptors = settings.rx_descriptors,
					  .tx_descriptors = settings.tx_descriptors,
				  });
}

static int
start_queues(struct port *port, enum sluice_direction direction, uint16_t count, uint32_t flags)
{
	const struct sluice_queue_config config = {.flags = flags, .mbuf_port = port->id};

	for (uint16_t i = 0; i < count; i++) {
		struct sluice_queue *queue = sluice_port_queue(port->vhost, direction, i);

		if (queue == NULL)
			return -errno;
		sluice_queue_start(queue, &config);
	}
	return sluice_port_spread(port->vhost, direction, count);
}

static int
start_without_ethdev(struct port *port, uint16_t rx_queues, uint16_t tx_queues)
{
	const uint32_t buffers = port->queue_flags & (SLUICE_QUEUE_LINEAR | SLUICE_QUEUE_EXTBUF);
	const uint32_t whole = buffers != SLUICE_QUEUE_LINEAR ? SLUICE_QUEUE_LRO : 0;
	const struct sluice_net_config config = {
		.mac = mac_to_ether(port->mac),
		.mtu = UINT16_MAX,
		.pairs = RTE_MIN(port->guest_queues, SLUICE_MAX_PAIRS),
		.link_up = true,
	};
	int rc;

	port->rx_queues = rx_queues;
	port->tx_queues = tx_queues;
	/* A VDUSE device already has the address and MTU that its arguments ask for. */
	if (!guest_is_vduse(port->origin_text))
		sluice_port_set_net_config(port->vhost, &config);
	rc = start_queues(port, SLUICE_DEQUEUE, rx_queues,
			  port->queue_flags | SLUICE_QUEUE_PARTIAL_CSUM | whole);
	if (rc == 0)
		rc = start_queues(port, SLUICE_ENQUEUE, tx_queues,
				  port->queue_flags | SLUICE_QUEUE_FREE);
	return rc != 0 || settings.dry_run ? rc : sluice_port_open(port->vhost);
}

/*
 * A lent frame is copied once, from guest to guest, so lending is the default. Only --zero-copy or
 * the guest's own arguments have the driver map its memory for NICs as well.
 */
static int
start_lending(struct port *port)
{
	int rc = 0;

	port->lends_unmapped = !settings.zero_copy && !settings.no_zero_copy &&
			       find_argument(port->origin_text, "zero-copy=") == NULL &&
			       !guest_is_vduse(port->origin_text);
	if (port->lends_unmapped)
		rc = sluice_port_zero_copy(port->vhost, NULL);
	/*
	 * Each burst is sent or dropped within its poll, and NICs are made to free what they sent.
	 */
	sluice_port_declare_prompt(port->vhost);
	return rc;
}

static int
start(struct port *port)
{
	const uint16_t rx_queues = RTE_MIN(settings.rx_queues, port->guest_queues);
	const uint16_t tx_queues = RTE_MIN(
		RTE_MAX(settings.tx_queues, (unsigned int)GUEST_TX_QUEUES), port->guest_queues);
	int rc = start_lending(port);

	/* The stock driver's address for this port number. */
	port->mac = mac_from_ether(&(struct rte_ether_addr){{'V', 'H', 'O', 'S', 'T', port->id}});
	if (rx_queues < settings.rx_queues)
		notice("port %u has only %u Rx queues", port->id, rx_queues);
	if (rc == 0)
		rc = port->ethdev != NO_ETHDEV ? start_with_ethdev(port, rx_queues, tx_queues) :
						 start_without_ethdev(port, rx_queues, tx_queues);
	if (rc != 0)
		return fail("cannot start port %u (%s): %s", port->id, port->device_name,
			    rte_strerror(-rc));
	follow(port, true);
	return 0;
}

static void
close_guest(struct port *port)
{
	follow(port, false);
	if (port->ethdev != NO_ETHDEV) {
		if (port->rx_queues != 0)
			rte_eth_dev_stop(port->ethdev);
		ethdev_close(port->ethdev);
	} else {
		sluice_port_destroy(port->vhost);
	}
	port->vhost = NULL;
}

/* Counters */

struct listing {
	statistic_fn *report;
	void *arg;
	unsigned long tx_queues; /* Those in use. */
};

/* Most guests use few of the Tx queues that are kept for flows. The others' zeros are left out. */
static void
list_if_used(void *arg, const char *name, uint64_t value)
{
	const struct listing *listing = arg;

	if (value != 0 || strncmp(name, "tx_q", strlen("tx_q")) != 0 ||
	    strtoul(name + strlen("tx_q"), NULL, 10) < listing->tx_queues)
		listing->report(listing->arg, name, value);
}

static void
list_stats(struct port *port, statistic_fn *report, void *arg)
{
	const uint16_t flow_queues = port->flow_queues, lanes = port_lanes(port);
	struct listing listing = {report, arg, RTE_MAX(flow_queues, lanes)};

	if (port->ethdev != NO_ETHDEV)
		ethdev_list_stats(port, list_if_used, &listing);
	else
		guest_list_stats(port, list_if_used, &listing);
}

static void
clear_stats(struct port *port)
{
	uint64_t before[SLUICE_PORT_COUNTERS], after[SLUICE_PORT_COUNTERS];

	pthread_mutex_lock(&link_lock);
	sluice_port_counters(port->vhost, before);
	sluice_port_reset_counters(port->vhost);
	sluice_port_counters(port->vhost, after);
	port->connections_cleared += before[SLUICE_CONNECTIONS] - after[SLUICE_CONNECTIONS];
	pthread_mutex_unlock(&link_lock);
}

static const struct port_ops guest_ops = {
	.kind = "guest",
	.start = start,
	.close = close_guest,
	.read_stats = guest_read_stats,
	.list_stats = list_stats,
	.clear_stats = clear_stats,
};

/* Creating */

int
guest_adopt(struct port *port, uint16_t ethdev)
{
	ethdev_bind(port, ethdev);
	port->ops = &guest_ops;
	port->vhost = rte_pmd_sluice_port(ethdev);
	port->guest_queues = ethdev_info(ethdev).max_tx_queues;
	/* Registering the same callback again does nothing. */
	if (rte_eth_dev_callback_register(ethdev, RTE_ETH_EVENT_INTR_LSC, on_ethdev_event, NULL) !=
		    0 ||
	    rte_eth_dev_callback_register(ethdev, RTE_ETH_EVENT_QUEUE_STATE, on_ethdev_event,
					  NULL) != 0)
		return fail("cannot follow the link of port %u: out of memory", port->id);
	return 0;
}

int
guest_create(struct port *port, const char *device_name, const char *arguments)
{
	port->vhost = rte_pmd_sluice_device_create(port->name[0] != '\0' ? port->name : device_name,
						   arguments, on_event, port, &port->guest_queues,
						   &port->queue_flags);
	if (port->vhost == NULL)
		return fail("cannot create a port for '%s'", port->origin_text);
	rte_strscpy(port->device_name, device_name, sizeof(port->device_name));
	port->driver_name = "net_sluice";
	port->ops = &guest_ops;
	return 0;
}

bool
guest_is_device(const char *name)
{
	static const char *const prefixes[] = {"net_sluice", "net_vhost", "eth_vhost"};

	for (size_t i = 0; i < RTE_DIM(prefixes); i++) {
		if (strncmp(name, prefixes[i], strlen(prefixes[i])) == 0)
			return true;
	}
	return false;
}

bool
guest_is_vduse(const char *text)
{
	return strstr(text, "/dev/vduse/") != NULL;
}

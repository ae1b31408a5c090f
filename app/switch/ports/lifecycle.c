/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "lifecycle.h"

#include <limits.h>
#include <net/if.h>
#include <stdio.h>
#include <string.h>

#include <rte_bus.h>
#include <rte_dev.h>
#include <rte_devargs.h>
#include <rte_errno.h>
#include <rte_string_fns.h>

#include <rte_pmd_sluice.h>

#include "common/report.h"
#include "guest.h"
#include "nic.h"
#include "nic_pools.h"
#include "packet_socket.h"

#define DEVARGS_SIZE (PATH_MAX + 256)

static bool
ethdev_is_full(void)
{
	return rte_eth_dev_count_total() == RTE_MAX_ETHPORTS;
}

static void
join_devargs(const char *name, const char *arguments, char text[DEVARGS_SIZE])
{
	const bool any = arguments != NULL && arguments[0] != '\0';

	snprintf(text, DEVARGS_SIZE, "%s%s%s", name, any ? "," : "", any ? arguments : "");
}

/* Ports that exist only in a dry run */

static void
do_nothing(struct port *port __rte_unused)
{
}

static void
read_nothing(struct port *port __rte_unused, struct rte_eth_stats *stats __rte_unused)
{
}

static void
list_nothing(struct port *port __rte_unused, statistic_fn *report __rte_unused,
	     void *arg __rte_unused)
{
}

static const struct port_ops unprobed_ops = {
	.kind = "nic",
	.close = do_nothing,
	.read_stats = read_nothing,
	.list_stats = list_nothing,
	.clear_stats = do_nothing,
};

/* Probed devices */

static bool
is_bond_member(uint16_t ethdev)
{
	uint16_t other;

	RTE_ETH_FOREACH_DEV(other) {
		const struct rte_eth_dev_info info = ethdev_info(other);
		const struct rte_devargs *devargs = rte_dev_devargs(info.device);
		char text[DEVARGS_SIZE];

		if (devargs == NULL || strcmp(info.driver_name, "net_bonding") != 0)
			continue;
		join_devargs(devargs->name, devargs->args, text);
		if (nic_bond_names(text, ethdev))
			return true;
	}
	return false;
}

/*
 * DPDK's af_packet driver blocks on a full qdisc and drops offload marks, so ours takes its place.
 */
static int
replace_af_packet(struct port *port, uint16_t ethdev)
{
	char interface[IF_NAMESIZE] = "";

	if_indextoname(ethdev_info(ethdev).if_index, interface);
	rte_eth_dev_get_name_by_port(ethdev, port->device_name);
	ethdev_close(ethdev);
	return packet_socket_create(port, interface);
}

static int
adopt_ethdev(struct port *port, uint16_t ethdev)
{
	const char *driver = ethdev_info(ethdev).driver_name;

	if (rte_pmd_sluice_port(ethdev) != NULL)
		return guest_adopt(port, ethdev);
	if (strcmp(driver, "net_af_packet") == 0 && !is_bond_member(ethdev))
		return replace_af_packet(port, ethdev);
	ethdev_bind(port, ethdev);
	port->is_bond = strcmp(driver, "net_bonding") == 0;
	port->ops = &nic_ops;
	return 0;
}

static bool
has_port(uint16_t ethdev)
{
	const struct port *port;

	PORT_FOREACH(port, ports_open) {
		if (port->ethdev == ethdev)
			return true;
	}
	return false;
}

/*
 * How to ask for an ethdev port again. A device's first port stands for the device, and any other
 * goes by its own name.
 */
static void
describe_ethdev(uint16_t ethdev, char text[DEVARGS_SIZE])
{
	const struct rte_device *device = ethdev_info(ethdev).device;
	const struct rte_devargs *devargs = rte_dev_devargs(device);

	if (rte_eth_find_next_of(0, device) != ethdev)
		rte_eth_dev_get_name_by_port(ethdev, text);
	else
		join_devargs(rte_dev_name(device), devargs != NULL ? devargs->args : NULL, text);
}

/* Make a port of each ethdev port that has none. Without a request they keep ethdev's numbers. */
static int
adopt_new_ethdevs(const struct port_request *request, struct port_set *made)
{
	char text[DEVARGS_SIZE];
	uint16_t ethdev;
	int rc = 0;

	RTE_ETH_FOREACH_DEV(ethdev) {
		struct port *port = NULL;

		if (has_port(ethdev))
			continue;
		describe_ethdev(ethdev, text);
		if (rc == 0 && request != NULL && request->origin != ORIGIN_DEVICE)
			port = port_claim(request->number, request->origin, request->text);
		else if (rc == 0)
			port = port_claim(request != NULL ? request->number : ethdev, ORIGIN_DEVICE,
					  text);
		if (port == NULL) {
			ethdev_close(ethdev);
			rc = -1;
			continue;
		}
		port_set_add(made, port->id);
		rc = adopt_ethdev(port, ethdev);
	}
	return rc;
}

/* Requests */

static struct port *
claim(const struct port_request *request, struct port_set *made)
{
	struct port *port = port_claim(request->number, request->origin, request->text);

	if (port == NULL)
		return NULL;
	port_set_add(made, port->id);
	/* A guest takes its name into libsluice's messages. */
	if (request->name != NULL)
		rte_strscpy(port->name, request->name, sizeof(port->name));
	return port;
}

/* What follows a comma in the request goes to the driver, and overrides the defaults here. */
static void
guest_arguments(const struct port_request *request, char arguments[DEVARGS_SIZE])
{
	const char *text = request->text;
	unsigned int queues = RTE_MAX(settings.rx_queues, settings.tx_queues);
	char queues_text[32] = "";

	/* In the configuration space the guest would see the number. */
	if (find_argument(text, "config-space=") == NULL && !guest_is_vduse(text))
		queues = RTE_MAX(queues, (unsigned int)GUEST_TX_QUEUES);
	if (find_argument(text, "queues=") == NULL)
		snprintf(queues_text, sizeof(queues_text), ",queues=%u", queues);
	snprintf(arguments, DEVARGS_SIZE, "%s=%s%s%s%s",
		 request->origin == ORIGIN_FD ? "fd" : "iface", text, queues_text,
		 find_argument(text, "tso=") == NULL ? ",tso=1" : "",
		 settings.zero_copy && find_argument(text, "zero-copy=") == NULL ?
			 ",zero-copy=prompt" :
			 "");
}

static void
unused_name(const char *prefix, char name[RTE_ETH_NAME_MAX_LEN])
{
	unsigned int index = 0;

	do
		snprintf(name, RTE_ETH_NAME_MAX_LEN, "%s%u", prefix, index++);
	while (port_by_device_name(name) != NULL);
}

static int
create_guest(const struct port_request *request, struct port_set *made)
{
	char name[RTE_ETH_NAME_MAX_LEN], arguments[DEVARGS_SIZE];
	struct port *port;

	guest_arguments(request, arguments);
	if (request->with_ethdev && !ethdev_is_full() && !settings.dry_run) {
		unused_name("net_sluice", name);
		if (rte_eal_hotplug_add("vdev", name, arguments) != 0)
			return fail("cannot create a port for '%s'", request->text);
		return adopt_new_ethdevs(request, made);
	}
	/* This name leaves the driver's own to `port attach`. */
	unused_name("guest", name);
	port = claim(request, made);
	return port != NULL ? guest_create(port, name, arguments) : -1;
}

static int
refuse_device(const char *devargs)
{
	return fail(
		"cannot attach '%s'; name a new network device, such as net_sluice9,iface=PATH or "
		"0000:03:00.0",
		devargs);
}

/* In a dry run all that can be known of a NIC is whether some bus understands its name. */
static int
create_unprobed(const struct port_request *request, const char *name, struct port_set *made)
{
	struct rte_devargs devargs = {0};
	struct port *port;

	if (rte_devargs_parse(&devargs, request->text) != 0)
		return refuse_device(request->text);
	rte_devargs_reset(&devargs);
	port = claim(request, made);
	if (port == NULL)
		return -1;
	rte_strscpy(port->device_name, name, sizeof(port->device_name));
	port->ops = &unprobed_ops;
	return 0;
}

static int
create_device(const struct port_request *request, struct port_set *made)
{
	const char *text = request->text, *comma = text + strcspn(text, ",");
	char name[RTE_ETH_NAME_MAX_LEN];
	struct port *port;

	snprintf(name, sizeof(name), "%.*s", (int)(comma - text), text);
	if (port_by_device_name(name) != NULL)
		return refuse_device(text);
	if (guest_is_device(name) && (ethdev_is_full() || settings.dry_run)) {
		port = claim(request, made);
		return port != NULL ? guest_create(port, name, comma + (*comma == ',')) : -1;
	}
	if (settings.dry_run)
		return create_unprobed(request, name, made);
	if (ethdev_is_full())
		return fail(
			"cannot attach '%s': all %u ports of this DPDK build are in use; guests "
			"that come from 'port add' take none",
			text, RTE_MAX_ETHPORTS);
	if (rte_dev_probe(text) != 0)
		return refuse_device(text);
	if (adopt_new_ethdevs(request, made) != 0)
		return -1;
	return port_set_count(made) != 0 ? 0 : refuse_device(text);
}

static int
create_uplink(const struct port_request *request, struct port_set *made)
{
	struct port *port = claim(request, made);

	return port != NULL ? packet_socket_create(port, request->text) : -1;
}

int
ports_create(const struct port_request *request, struct port_set *made)
{
	struct port_set fresh = {0};
	struct port *port;
	int rc;

	if (request->origin == ORIGIN_DEVICE)
		rc = create_device(request, &fresh);
	else if (request->origin == ORIGIN_UPLINK)
		rc = create_uplink(request, &fresh);
	else
		rc = create_guest(request, &fresh);
	PORT_FOREACH(port, fresh) {
		if (rc == 0)
			port_set_add(made, port->id);
		else
			port_close(port);
	}
	return rc;
}

/* EAL's devices */

/* A bus whose devices cannot be listed gets the benefit of the doubt. */
static bool
was_probed(const struct rte_devargs *devargs)
{
	struct rte_dev_iterator iterator;
	const struct rte_device *device;
	char filter[64];

	snprintf(filter, sizeof(filter), "bus=%s", rte_bus_name(devargs->bus));
	/* DPDK 22.11 returns whatever error was left here, even on success. */
	rte_errno = 0;
	if (rte_dev_iterator_init(&iterator, filter) != 0)
		return true;
	while ((device = rte_dev_iterator_next(&iterator)) != NULL) {
		if (rte_dev_devargs(device) == devargs && rte_dev_is_probed(device))
			return true;
	}
	return false;
}

int
ports_create_from_eal(void)
{
	const bool full = ethdev_is_full();
	const struct rte_devargs *devargs, *homeless[MAX_PORTS];
	struct port_set made = {0};
	unsigned int count = 0;
	char text[DEVARGS_SIZE];

	RTE_EAL_DEVARGS_FOREACH(NULL, devargs) {
		if (devargs->policy == RTE_DEV_BLOCKED || was_probed(devargs))
			continue;
		if (!full || !guest_is_device(devargs->name) || count == MAX_PORTS)
			return fail(
				"device '%s' could not be probed, and the ports after it would get "
				"the wrong numbers; correct it or leave it out",
				devargs->name);
		homeless[count++] = devargs;
	}
	if (adopt_new_ethdevs(NULL, &made) != 0)
		return -1;
	/* These guests came when DPDK had no ethdev port left, and so after all the others. */
	for (unsigned int i = 0; i < count; i++) {
		struct port *port;

		join_devargs(homeless[i]->name, homeless[i]->args, text);
		port = port_claim(NO_PORT, ORIGIN_DEVICE, text);
		if (port == NULL || guest_create(port, homeless[i]->name, homeless[i]->args) != 0)
			return -1;
	}
	return 0;
}

/* Starting and closing */

unsigned int
ports_wanted_mbufs(void)
{
	unsigned int total = 0;
	const struct port *port;

	PORT_FOREACH(port, ports_open) {
		if (port->ops == &nic_ops) {
			const struct port_shape plain = nic_plain_shape(port);
			const struct port_shape pooled = nic_pools_shape(port);

			total += RTE_MAX(nic_shape_mbufs(&plain), nic_shape_mbufs(&pooled));
		}
	}
	return total;
}

int
port_start(struct port *port)
{
	if (port->bond != NULL)
		return 0;
	if (settings.dry_run && port->vhost == NULL) {
		port->rx_queues = port->packet_socket != NULL ? 1 : settings.rx_queues;
		port->tx_queues = 1;
		return 0;
	}
	return port->ops->start(port);
}

void
port_close(struct port *port)
{
	if (port->ops != NULL)
		port->ops->close(port);
	port_release(port);
}

void
ports_close(void)
{
	struct port *port;

	ports_attached = (struct port_set){0};
	/*
	 * A NIC must be done with guests' buffers before their front ends hear that we have left.
	 */
	PORT_FOREACH(port, ports_open) {
		if (settings.zero_copy && port->has_pools)
			port_close(port);
	}
	/* Otherwise sockets go first: a NIC may be slow to stop, and a supervisor quick to kill. */
	PORT_FOREACH(port, ports_open) {
		if (port->vhost != NULL)
			port_close(port);
	}
	PORT_FOREACH(port, ports_open) {
		if (port->is_bond)
			port_close(port);
	}
	PORT_FOREACH(port, ports_open)
		port_close(port);
}

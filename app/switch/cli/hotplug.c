/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "hotplug.h"

#include <rte_string_fns.h>

#include <sluice.h>

#include "common/mac.h"
#include "common/report.h"
#include "datapath/forwarding.h"
#include "datapath/limits.h"
#include "datapath/queues.h"
#include "datapath/tx_queue.h"
#include "find_port.h"
#include "modes/fdb.h"
#include "modes/modes.h"
#include "modes/vmdq.h"
#include "ports/lifecycle.h"
#include "ports/nic.h"
#include "save.h"
#include "stats.h"

/* Settings */

/* Check that the port can have these settings, and complete `policy` with the mirror's number. */
static int
resolve(const struct port *port, const struct port_settings *wanted, struct port_policy *policy)
{
	const struct port *namesake = wanted->name != NULL ? port_by_name(wanted->name) : NULL;
	const struct port *mirror;

	*policy = wanted->policy;
	if (namesake != NULL && namesake != port)
		return fail("port %u is named '%s' already", namesake->id, wanted->name);
	if (port == vmdq.uplink && policy->vlan_mode != VLANS_ALL)
		return fail("port %u is the uplink, which carries every VLAN", port->id);
	if (policy->guest_offloads != OFFLOADS_AS_CREATED && port->vhost == NULL)
		return fail("port %u is not a vhost port", port->id);
	if (wanted->mirror == NULL)
		return 0;
	mirror = find_port(wanted->mirror);
	if (mirror == NULL)
		return -1;
	policy->mirror = mirror->id;
	return mirror != port ? 0 : fail("port %u cannot be its own mirror", port->id);
}

static bool
same_membership(const struct port_policy *a, const struct port_policy *b)
{
	return a->vlan_mode == b->vlan_mode && a->vlan == b->vlan && a->down == b->down &&
	       a->locked_mac == b->locked_mac &&
	       memcmp(&a->allowed, &b->allowed, sizeof(a->allowed)) == 0;
}

/* With the cores paused. */
static void
apply(struct port *port, const char *name, const struct port_policy *policy)
{
	const struct port_policy before = port->policy;

	port->policy = *policy;
	if (name != NULL)
		rte_strscpy(port->name, name, sizeof(port->name));
	if (policy->rate != before.rate || policy->flood_rate != before.flood_rate)
		limits_configure(port);
	if (policy->guest_offloads != OFFLOADS_AS_CREATED)
		sluice_port_guest_offloads(port->vhost, policy->guest_offloads == OFFLOADS_ON);
	if (same_membership(policy, &before))
		return;
	for (uint16_t queue = 0; queue < port->tx_queues; queue++)
		tx_queue_clear(&port->tx[queue]);
	if (settings.mode != &l2_mode)
		return;
	fdb_flush(port_set_of(port));
	if (policy->locked_mac != 0)
		fdb_forget(policy->locked_mac);
}

int
hotplug_configure(struct port *port, const struct port_settings *wanted)
{
	struct port_policy policy;

	if (resolve(port, wanted, &policy) != 0)
		return -1;
	forwarding_pause();
	apply(port, wanted->name, &policy);
	forwarding_resume();
	return 0;
}

/* Bonds. A member stays a port of the switch, so that it keeps its number, but has no queues. */

static int
take_members(struct port *bond)
{
	struct port_set members;
	struct port *port;

	if (nic_bond_members(bond, &members) != 0)
		return -1;
	forwarding_pause();
	PORT_FOREACH(port, members) {
		queues_destroy(port);
		nic_stop(port);
		port->bond = bond;
	}
	forwarding_resume();
	if (settings.mode == &l2_mode)
		fdb_flush(members);
	return 0;
}

/* They come back down: two links to one neighbour would make a loop. */
static void
release_members(const struct port *closed_bond)
{
	struct port *port;

	forwarding_pause();
	PORT_FOREACH(port, ports_open) {
		if (port->bond != closed_bond)
			continue;
		port->bond = NULL;
		port->policy.down = true;
		if (port_set_has(&ports_attached, port->id) && port_start(port) == 0 &&
		    queues_create(port) != 0)
			nic_stop(port);
	}
	forwarding_resume();
}

/* Attaching and detaching */

static void
close_port(struct port *port)
{
	const bool was_bond = port->is_bond;

	queues_destroy(port);
	port_close(port);
	if (was_bond)
		release_members(port);
}

static int
start_ports(struct port_set set)
{
	struct port *port;

	PORT_FOREACH(port, set) {
		if (port->is_bond && take_members(port) != 0)
			return -1;
	}
	PORT_FOREACH(port, set) {
		if (port_start(port) != 0 || queues_create(port) != 0)
			return -1;
	}
	return 0;
}

/* With the cores paused. */
static void
admit(struct port *port)
{
	port_set_add(&ports_attached, port->id);
	if (!port_is_listed(port))
		settings.port_list.ids[settings.port_list.count++] = port->id;
	stats_clear_port(port);
}

int
hotplug_attach(struct port_set set, const struct port_settings *initial)
{
	struct port_set rest = set;
	struct port *first = port_take(&rest), *port;
	struct port_policy policy;
	int rc = initial != NULL ? resolve(first, initial, &policy) : 0;

	if (rc == 0)
		rc = start_ports(set);
	if (rc == 0) {
		forwarding_pause();
		rc = fdb_reserve(port_set_count(&ports_open));
		PORT_FOREACH(port, rc == 0 ? set : (struct port_set){0}) {
			/* A device's further ports get its VLANs too, but not its name. */
			if (initial != NULL)
				apply(port, port == first ? initial->name : NULL, &policy);
			admit(port);
		}
		forwarding_resume();
	}
	if (rc == 0)
		return 0;
	PORT_FOREACH(port, set) {
		if (port->is_bond)
			close_port(port);
	}
	PORT_FOREACH(port, set) {
		if (port_set_has(&ports_open, port->id))
			close_port(port);
	}
	return -1;
}

int
hotplug_detach(struct port *port)
{
	struct port *other;

	if (port->bond != NULL)
		return fail("port %u is a member of port %u; detach that first", port->id,
			    port->bond->id);
	if (save_note_departure(port) != 0)
		return -1;
	forwarding_pause();
	port_set_remove(&ports_attached, port->id);
	queues_destroy(port);
	/* The next port with this number must not get anybody's frames. */
	PORT_FOREACH(other, ports_attached) {
		if (other->policy.mirror == port->id)
			other->policy.mirror = NO_PORT;
	}
	forwarding_resume();
	fdb_flush(port_set_of(port));
	vmdq_forget(port);
	close_port(port);
	return 0;
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "vmdq.h"

#include <inttypes.h>
#include <stdio.h>

#include <sluice.h>

#include "common/report.h"
#include "datapath/core.h"
#include "datapath/forwarding.h"
#include "fdb.h"
#include "modes.h"
#include "vmdq_direct_rx.h"

/* The shortest time between two complaints about one port, in seconds. */
#define COMPLAINT_GAP 10

struct vmdq vmdq;

/* The VLAN that each guest was admitted to. */
static uint16_t admitted_vlan[MAX_PORTS];
/* The second of the last update(). */
static uint32_t updated_at;

/* Pools */

static bool
has_pool(const struct port *port)
{
	return (vmdq.guests[port->id].verdict & 3) == VERDICT_ADMITTED;
}

/* For zero copy, prefer one that gets no other VLAN's frames. */
static uint16_t
free_pool(uint16_t vlan)
{
	const struct vmdq_filter *filter = &vmdq.nic.filter;
	uint16_t first = NO_PORT;

	for (uint16_t pool = 0; pool < vmdq.pool_count; pool++) {
		if (vmdq.pools[pool].owner != NO_PORT || !direct_rx_is_clear(pool))
			continue;
		if (vmdq.nic.port == NULL || !settings.zero_copy ||
		    vmdq_filter_isolates(filter, pool, vlan))
			return pool;
		if (first == NO_PORT && vmdq_filter_admits(filter, pool, vlan))
			first = pool;
	}
	return first;
}

/* A NIC has one filter per address, so two guests cannot share one even on different VLANs. */
static const struct port *
mac_owner(uint64_t mac, const struct port *except)
{
	const struct port *port;

	PORT_FOREACH(port, ports_attached) {
		const struct guest *guest = &vmdq.guests[port->id];

		if (port != except &&
		    (guest->configured_mac == mac || port->policy.locked_mac == mac ||
		     (has_pool(port) && guest->mac == mac)))
			return port;
	}
	return NULL;
}

static void
use_pool_queue(struct stream *stream)
{
	if (vmdq.nic.port != NULL)
		stream->tx_queue[vmdq.uplink->id] =
			nic_pools_queue(&vmdq.nic.pools, vmdq.guests[stream->port].pool);
}

/* Return why the guest can have no pool, or NULL once it has one. */
static const char *
assign_pool(struct port *port, uint64_t mac)
{
	struct guest *guest = &vmdq.guests[port->id];
	const uint16_t pool = free_pool(port->policy.vlan);

	if (mac_owner(mac, port) != NULL)
		return "its address belongs to another port; give the guest its own";
	if (pool == NO_PORT)
		return "all pools are in use; it gets the next that is freed";
	if (!fdb_learn(fdb_key(mac, port->policy.vlan), port->id))
		return "the forwarding table has no room for its address";
	if (vmdq.nic.port != NULL && vmdq_nic_add_mac(&vmdq.nic, pool, mac) != 0) {
		fdb_flush(port_set_of(port));
		return "the NIC does not accept its address; give the guest another";
	}
	guest->mac = mac;
	guest->pool = pool;
	admitted_vlan[port->id] = port->policy.vlan;
	for (uint16_t queue = 0; queue < port->rx_queues; queue++)
		use_pool_queue(&port->streams[queue]);
	vmdq.pools[pool].received = 0;
	vmdq.pools[pool].owner = port->id;
	return NULL;
}

static void
release(const struct port *port)
{
	struct guest *guest = &vmdq.guests[port->id];
	const bool had_pool = has_pool(port);

	guest->verdict = VERDICT_NONE;
	if (!had_pool)
		return;
	vmdq.pools[guest->pool].owner = NO_PORT;
	direct_rx_close(guest->pool);
	if (vmdq.nic.port != NULL)
		vmdq_nic_remove_mac(&vmdq.nic, guest->mac);
	/* This also waits for the cores, so the pool and the guest's fields are free after it. */
	fdb_flush(port_set_of(port));
}

/* Guests */

/* A guest that only resets its device keeps its pool, and with it its address. */
static bool
has_left(const struct port *port)
{
	struct sluice_port_status status;

	if (vmdq.guests[port->id].verdict >> 2 != port->session)
		return true;
	if (port_is_up(port))
		return false;
	sluice_port_status(port->vhost, &status);
	return !status.connected;
}

/* The address that this connection's guest is to have, or 0 if that is not known yet. */
static uint64_t
wanted_mac(const struct port *port, uint64_t session)
{
	const struct guest *guest = &vmdq.guests[port->id];
	const uint64_t claim = guest->claim;

	if (guest->configured_mac != 0)
		return guest->configured_mac;
	if (port->policy.locked_mac != 0)
		return port->policy.locked_mac;
	return claim_is_of(claim, session) ? claim & MAC_MASK : 0;
}

static void
consider(struct port *port, uint32_t seconds)
{
	struct guest *guest = &vmdq.guests[port->id];
	const uint64_t session = port->session;
	const uint64_t mac = wanted_mac(port, session);
	uint64_t verdict;

	if (mac == 0)
		return;
	guest->refusal = assign_pool(port, mac);
	verdict =
		verdict_word(session, guest->refusal != NULL ? VERDICT_REFUSED : VERDICT_ADMITTED);
	if (verdict == guest->verdict)
		return;
	if (guest->refusal != NULL && seconds >= guest->quiet_until) {
		notice("port %u: no VMDq pool for %s: %s", port->id, mac_format(mac).text,
		       guest->refusal);
		guest->quiet_until = seconds + COMPLAINT_GAP;
	}
	guest->verdict = verdict;
	invalidate_routes();
	for (uint16_t queue = 0; queue < port->rx_queues; queue++)
		core_wake(port->streams[queue].core);
}

/* A claim has room for only part of a session's number, which would come round again. */
static void
expire_claim(const struct port *port)
{
	struct guest *guest = &vmdq.guests[port->id];
	uint64_t claim = guest->claim;

	if (claim != 0 && !claim_is_of(claim, port->session))
		atomic_compare_exchange_strong(&guest->claim, &claim, 0);
}

static void
update(uint32_t seconds)
{
	struct port *port;

	updated_at = seconds;
	fdb_advance(seconds, 0);
	PORT_FOREACH(port, vmdq.guest_ports) {
		if (vmdq.guests[port->id].verdict != VERDICT_NONE && has_left(port))
			release(port);
		expire_claim(port);
	}
	if (settings.zero_copy)
		direct_rx_take_back(seconds);
	PORT_FOREACH(port, vmdq.guest_ports) {
		if (port_is_up(port) && !has_pool(port))
			consider(port, seconds);
	}
	if (settings.zero_copy)
		direct_rx_open(seconds);
}

int
vmdq_set_mac(struct port *port, uint64_t mac)
{
	struct guest *guest = &vmdq.guests[port->id];
	const struct port *owner = mac != 0 ? mac_owner(mac, port) : NULL;

	if (owner != NULL)
		return fail("%s belongs to port %u", mac_format(mac).text, owner->id);
	forwarding_pause();
	if (mac != guest->mac)
		release(port);
	guest->configured_mac = mac;
	guest->claim = 0;
	forwarding_resume();
	return 0;
}

/* The uplink */

static struct port *
find_uplink(void)
{
	struct port *port;

	PORT_FOREACH(port, ports_attached) {
		if (port->bond != NULL)
			continue;
		if (settings.vmdq_uplink != NO_PORT ? port->id == settings.vmdq_uplink :
						      port->vhost == NULL)
			return port;
	}
	return NULL;
}

static void
release_uplink(void)
{
	struct port *port;

	PORT_FOREACH(port, vmdq.guest_ports)
		release(port);
	vmdq_nic_stop(&vmdq.nic);
	vmdq.uplink = NULL;
	vmdq.pool_count = 0;
}

/* Restart the NIC if the guests' VLANs call for that. Return false if it no longer sorts. */
static bool
follow_vlans(void)
{
	const struct vmdq_filter wanted = vmdq_filter_plan(vmdq.guest_ports, vmdq.nic.pools.count);
	const struct port *port;

	if (vmdq_filter_suffices(&vmdq.nic.filter, &wanted))
		return true;
	/* With zero copy the pools change VLANs. Their owners get others at once. */
	PORT_FOREACH(port, vmdq.guest_ports) {
		if (settings.zero_copy)
			release(port);
	}
	return vmdq_nic_start(&vmdq.nic, vmdq.uplink, vmdq.guest_ports);
}

static void
adopt_uplink(struct port *uplink)
{
	const bool hardware = uplink != NULL && !settings.vmdq_software &&
			      vmdq_nic_start(&vmdq.nic, uplink, vmdq.guest_ports);

	vmdq.uplink = uplink != NULL && uplink->rx_queues != 0 ? uplink : NULL;
	vmdq.pool_count = hardware ? vmdq.nic.pools.count : settings.vmdq_pools;
	for (uint16_t pool = 0; pool < vmdq.pool_count; pool++)
		vmdq.pools[pool].owner = NO_PORT;
	if (vmdq.uplink == NULL)
		notice("vmdq: there is no uplink, so guests reach only each other; attach one");
	else
		notice("vmdq: port %u sorts in %s, with %u pools", uplink->id,
		       hardware ? "hardware" : "software", vmdq.pool_count);
}

static void
prepare(void)
{
	struct port *uplink = find_uplink(), *port;

	PORT_FOREACH(port, vmdq.guest_ports) {
		if (!port_set_has(&ports_attached, port->id) ||
		    port->policy.vlan != admitted_vlan[port->id] ||
		    (has_pool(port) &&
		     vmdq.guests[port->id].mac != wanted_mac(port, port->session)))
			release(port);
	}
	if (uplink != vmdq.uplink)
		release_uplink();
	if (uplink != NULL && uplink->policy.vlan_mode != VLANS_ALL) {
		notice("vmdq: port %u is the uplink, so it carries every VLAN", uplink->id);
		uplink->policy.vlan_mode = VLANS_ALL;
		uplink->policy.vlan = 0;
	}
	vmdq.guest_ports = (struct port_set){0};
	PORT_FOREACH(port, ports_attached) {
		if (port->vhost != NULL && port != uplink)
			port_set_add(&vmdq.guest_ports, port->id);
	}
	if (vmdq.nic.port != NULL && !follow_vlans())
		release_uplink();
	if (vmdq.pool_count == 0)
		adopt_uplink(find_uplink());
}

static stream_fn *
serve_pool(struct stream *stream)
{
	for (uint16_t pool = 0; pool < vmdq.pool_count; pool++) {
		if (nic_pools_queue(&vmdq.nic.pools, pool) == stream->queue) {
			stream->peer = pool;
			return vmdq_poll_pool;
		}
	}
	return NULL;
}

static stream_fn *
serve(struct stream *stream)
{
	const struct port *port = &ports[stream->port];

	if (port == vmdq.uplink)
		return vmdq.nic.port != NULL ? serve_pool(stream) : vmdq_poll_uplink;
	if (port->vhost == NULL)
		return NULL;
	if (has_pool(port))
		use_pool_queue(stream);
	return vmdq_poll_guest;
}

static void
leave(void)
{
	struct port *port;

	release_uplink();
	PORT_FOREACH(port, vmdq.guest_ports) {
		vmdq.guests[port->id].claim = 0;
		for (uint16_t queue = 0; queue < port->rx_queues; queue++) {
			struct stream *stream = &port->streams[queue];

			if (stream->held != NULL)
				core_drop(stream->core, port->id, DROP_NO_POOL, &stream->held, 1);
			stream->held = NULL;
		}
	}
	vmdq.guest_ports = (struct port_set){0};
}

void
vmdq_forget(const struct port *port)
{
	/* Once its socket closes, the front end is free to use that memory for something else. */
	if (settings.zero_copy && port->vhost != NULL)
		direct_rx_take_back(updated_at);
	vmdq.guests[port->id] = (struct guest){0};
}

const struct mode vmdq_mode = {
	.name = "vmdq",
	.prepare = prepare,
	.serve = serve,
	.leave = leave,
	.update = update,
};

/* Showing */

const char *
vmdq_copy_reason(const struct port *port)
{
	return settings.zero_copy && has_pool(port) ? direct_rx_copy_reason(port) : NULL;
}

static void
show_guest(const struct port *port)
{
	const struct guest *guest = &vmdq.guests[port->id];
	const uint64_t mac = has_pool(port) ? guest->mac : wanted_mac(port, port->session);
	char vlan[8] = "none";

	if (port->policy.vlan != 0)
		snprintf(vlan, sizeof(vlan), "%u", port->policy.vlan);
	say("%4u  %-17s  %4s  %-10s  ", port->id,
	    mac != 0 && (guest->verdict != VERDICT_NONE || guest->configured_mac != 0) ?
		    mac_format(mac).text :
		    "-",
	    vlan, guest->configured_mac != 0 ? "configured" : "learned");
	if (has_pool(port) && vmdq.nic.port != NULL)
		say("pool %u, queue %u, %" PRIu64 " frames in\n", guest->pool,
		    nic_pools_queue(&vmdq.nic.pools, guest->pool),
		    vmdq.pools[guest->pool].received);
	else if (has_pool(port))
		say("pool %u\n", guest->pool);
	else if (guest_is(port, VERDICT_REFUSED))
		say("refused: %s\n", guest->refusal);
	else
		say("waiting for %s\n", port_is_up(port) ? "its first frame" : "a guest");
	if (settings.zero_copy && has_pool(port)) {
		const char *reason = direct_rx_copy_reason(port);

		say("      %s%s\n", reason != NULL ? "copying: " : "zero copy",
		    reason != NULL ? reason : "");
	}
}

void
vmdq_show(void)
{
	const struct port *port;
	unsigned int used = 0;

	for (uint16_t pool = 0; pool < vmdq.pool_count; pool++)
		used += vmdq.pools[pool].owner != NO_PORT;
	if (vmdq.uplink != NULL)
		say("Uplink: port %u", vmdq.uplink->id);
	else
		say("Uplink: none");
	say(", sorting in %s, %u of %u pools in use\n",
	    vmdq.nic.port != NULL ? "hardware" : "software", used, vmdq.pool_count);
	say("Port  MAC                VLAN  Address     State\n");
	PORT_FOREACH(port, vmdq.guest_ports)
		show_guest(port);
}

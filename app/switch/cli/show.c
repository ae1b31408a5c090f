/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "show.h"

#include <inttypes.h>
#include <stdlib.h>

#include <sluice.h>

#include "common/report.h"
#include "datapath/capture.h"
#include "datapath/core.h"
#include "datapath/forwarding.h"
#include "modes/fdb.h"
#include "modes/modes.h"
#include "modes/vmdq.h"
#include "port_settings.h"
#include "ports/guest.h"

bool
show_link_is_up(const struct port *port)
{
	struct rte_eth_link link;

	if (port->vhost != NULL || port->ethdev == NO_ETHDEV)
		return port_is_up(port);
	return rte_eth_link_get_nowait(port->ethdev, &link) == 0 && link.link_status;
}

const char *
show_state(const struct port *port)
{
	struct sluice_port_status status;

	if (port->bond != NULL)
		return show_link_is_up(port) ? "bonded, link up" : "bonded, link down";
	if (port->policy.down)
		return "set down";
	if (!port_is_listed(port))
		return "not in port list";
	if (port->vhost == NULL)
		return show_link_is_up(port) ? "link up" : "link down";
	sluice_port_status(port->vhost, &status);
	return sluice_state_name(status.state);
}

const char *
show_copy_reason(const struct port *port)
{
	struct sluice_port_status status;
	const struct port *other;

	if (port->vhost == NULL)
		return NULL;
	sluice_port_status(port->vhost, &status);
	if (!status.zero_copy && guest_is_vduse(port->origin_text))
		return "a VDUSE device lends no frames";
	if (!status.zero_copy && settings.no_zero_copy)
		return "it was started with --no-zero-copy";
	if (!status.zero_copy)
		return "the port was created without zero-copy=1";
	PORT_FOREACH(other, ports_attached) {
		if (port->lends_unmapped && other->vhost == NULL && other->ethdev != NO_ETHDEV)
			return "NICs are given guest memory only with --zero-copy";
	}
	return vmdq_copy_reason(port);
}

static void
show_settings(const struct port *port)
{
	if (port->policy.vlan_mode == VLANS_ALL)
		say(" all vlans");
	port_settings_write(report_output(), &port->policy);
	if (port->policy.mirror != NO_PORT)
		say(" mirror %u", port->policy.mirror);
	say("\n");
}

void
show_port_summary(const struct port_set *set)
{
	const struct port *port;

	say("Port Kind    State                   Name             Settings\n");
	PORT_FOREACH(port, *set) {
		say("%4u %-7s %-23s %-16s", port->id, port->ops->kind, show_state(port),
		    port->name[0] != '\0' ? port->name : "-");
		show_settings(port);
	}
}

void
show_port_info(const struct port *port)
{
	struct sluice_port_status status;

	say("Port %u\n", port->id);
	if (port->name[0] != '\0')
		say("  Name: %s\n", port->name);
	say("  Device name: %s\n  Driver name: %s\n", port->device_name, port->driver_name);
	say("  MAC address: %s\n", mac_format(port->mac).text);
	say("  Link status: %s\n", show_link_is_up(port) ? "up" : "down");
	if (port->vhost != NULL) {
		sluice_port_status(port->vhost, &status);
		say("  Socket: %s\n", status.path);
	} else if (port->bond == NULL) {
		say("  MTU: %u\n", port->max_frame - RTE_ETHER_HDR_LEN);
		say("  Tx offloads: %s%s\n",
		    (port->tx_offloads & RTE_ETH_TX_OFFLOAD_TCP_CKSUM) != 0 ? "checksums" : "none",
		    (port->tx_offloads & RTE_ETH_TX_OFFLOAD_TCP_TSO) != 0 ? ", TSO" : "");
	}
	say("  State: %s\n  Promiscuous mode: %s\n", show_state(port),
	    port->promiscuous ? "enabled" : "disabled");
	if (port->policy.vlan != 0)
		say("  VLAN: %u\n", port->policy.vlan);
	say("  Settings:");
	show_settings(port);
	if (port->node >= 0)
		say("  NUMA node: %d\n", port->node);
	say("  Rx queues: %u\n  Tx queues: %u%s\n", port->rx_queues, port_lanes(port),
	    port->tx_shared ? ", shared between cores under a lock" : "");
	if (port->vhost != NULL)
		say("  Flows are spread over: %u\n", port->flow_queues);
}

void
show_capture(void)
{
	const struct capture_status status = capture_status();

	if (status.path == NULL)
		say("No capture is running.\n");
	else
		say("Capturing to %s%s%s: %" PRIu64 " frames written, %" PRIu64 " missed\n",
		    status.path, status.filter[0] != '\0' ? " what matches " : "", status.filter,
		    status.written, status.missed);
}

static void
show_stream(const struct stream *stream)
{
	say("%4u %5u %5u", stream->port, stream->queue, stream->core->lcore);
	if (settings.mode->paired)
		say("  to port %u queue %u", stream->peer, stream->tx_queue[stream->peer]);
	if (settings.mode == &mac_mode)
		say(", peer %s", mac_format(settings.peer_macs[stream->peer]).text);
	if (stream->pinned != NULL)
		say("  pinned");
	if (settings.sleep && forwarding_running())
		say(stream->interrupts ? "  interrupts" : "  no interrupts");
	say("\n");
}

void
show_config(void)
{
	const struct port *port;

	say("Mode %s, %s, bursts of %u, idle cores %s\n", settings.mode->name,
	    forwarding_running() ? "forwarding" : "stopped", settings.burst,
	    settings.sleep ? "sleep" : "poll");
	for (unsigned int i = 0; i < core_total; i++)
		say("Lcore %u (node %d): %u streams\n", cores[i]->lcore, cores[i]->node,
		    cores[i]->stream_count);
	say("Port Queue Lcore\n");
	PORT_FOREACH(port, ports_attached) {
		for (uint16_t queue = 0; queue < port->rx_queues; queue++) {
			if (port->streams[queue].poll != NULL)
				show_stream(&port->streams[queue]);
		}
	}
}

static int
compare_rows(const void *left, const void *right)
{
	const struct fdb_row *a = left, *b = right;

	if (a->port != b->port)
		return a->port - b->port;
	if (a->vlan != b->vlan)
		return a->vlan - b->vlan;
	return (rte_bswap64(a->mac) > rte_bswap64(b->mac)) -
	       (rte_bswap64(a->mac) < rte_bswap64(b->mac));
}

uint32_t
show_age(const struct fdb_row *row)
{
	return settings.mode == &l2_mode ? row->age : 0;
}

int
show_fdb(void)
{
	const size_t room = (size_t)port_set_count(&ports_open) * settings.fdb_limit + 1;
	struct fdb_row *rows = calloc(room, sizeof(*rows));
	uint32_t cursor = 0;
	size_t count = 0;

	if (rows == NULL)
		return fail("out of memory");
	while (count < room && fdb_next(&cursor, &rows[count]))
		count++;
	qsort(rows, count, sizeof(*rows), compare_rows);
	say("Port  VLAN  MAC                Age\n");
	for (size_t i = 0; i < count; i++)
		say("%4u  %4u  %s  %3u\n", rows[i].port, rows[i].vlan, mac_format(rows[i].mac).text,
		    show_age(&rows[i]));
	say("%zu addresses; a port may learn %u\n", count, settings.fdb_limit);
	free(rows);
	return 0;
}

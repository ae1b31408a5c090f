/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "show.h"

#include <stdio.h>
#include <stdlib.h>

#include <sluice.h>

#include "common/report.h"
#include "datapath/core.h"
#include "datapath/forwarding.h"
#include "modes/fdb.h"
#include "modes/modes.h"

static bool
link_is_up(const struct port *port)
{
	struct rte_eth_link link;

	if (port->vhost != NULL)
		return port_is_up(port);
	return rte_eth_link_get_nowait(port->id, &link) == 0 && link.link_status;
}

const char *
show_state(const struct port *port)
{
	struct sluice_port_status status;

	if (port->vhost == NULL)
		return link_is_up(port) ? "link up" : "link down";
	sluice_port_status(port->vhost, &status);
	return sluice_state_name(status.state);
}

void
show_port_info(const struct port *port)
{
	char name[RTE_ETH_NAME_MAX_LEN] = "";
	struct sluice_port_status status;
	struct rte_eth_dev_info info;

	rte_eth_dev_get_name_by_port(port->id, name);
	printf("Port %u\n  Device name: %s\n", port->id, name);
	if (rte_eth_dev_info_get(port->id, &info) == 0)
		printf("  Driver name: %s\n", info.driver_name);
	printf("  MAC address: %s\n", mac_format(port->mac).text);
	printf("  Link status: %s\n", link_is_up(port) ? "up" : "down");
	if (port->vhost != NULL) {
		sluice_port_status(port->vhost, &status);
		printf("  Socket: %s\n  State: %s\n", status.path, sluice_state_name(status.state));
	} else {
		printf("  MTU: %u\n", port->max_frame - RTE_ETHER_HDR_LEN);
	}
	if (port->vlan != 0)
		printf("  VLAN: %u\n", port->vlan);
	if (port->node >= 0)
		printf("  NUMA node: %d\n", port->node);
	printf("  Rx queues: %u\n  Tx queues: %u%s\n", port->rx_queues, port->tx_queues,
	       port->tx_shared ? ", shared between cores under a lock" : "");
}

static void
show_stream(const struct stream *stream)
{
	printf("%4u %5u %5u", stream->port, stream->queue, stream->core->lcore);
	if (settings.mode->paired)
		printf("  to port %u queue %u", stream->peer, stream->tx_queue[stream->peer]);
	if (settings.mode == &mac_mode)
		printf(", peer %s", mac_format(settings.peer_macs[stream->peer]).text);
	if (stream->pinned != NULL)
		printf("  pinned");
	if (settings.sleep && forwarding_running())
		printf(stream->interrupts ? "  interrupts" : "  no interrupts");
	printf("\n");
}

void
show_config(void)
{
	const struct port *port;

	printf("Mode %s, %s, bursts of %u, idle cores %s\n", settings.mode->name,
	       forwarding_running() ? "forwarding" : "stopped", settings.burst,
	       settings.sleep ? "sleep" : "poll");
	for (unsigned int i = 0; i < core_total; i++)
		printf("Lcore %u (node %d): %u streams\n", cores[i]->lcore, cores[i]->node,
		       cores[i]->stream_count);
	printf("Port Queue Lcore\n");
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

int
show_fdb(void)
{
	const size_t room = (size_t)MAX_PORTS * settings.fdb_limit;
	struct fdb_row *rows = calloc(room, sizeof(*rows));
	uint32_t cursor = 0;
	size_t count = 0;

	if (rows == NULL)
		return fail("out of memory");
	while (count < room && fdb_next(&cursor, &rows[count]))
		count++;
	qsort(rows, count, sizeof(*rows), compare_rows);
	printf("Port  VLAN  MAC                Age\n");
	for (size_t i = 0; i < count; i++)
		printf("%4u  %4u  %s  %3u\n", rows[i].port, rows[i].vlan,
		       mac_format(rows[i].mac).text, settings.mode == &l2_mode ? rows[i].age : 0);
	printf("%zu addresses; a port may learn %u\n", count, settings.fdb_limit);
	free(rows);
	return 0;
}

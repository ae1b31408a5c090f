/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "forward.h"

#include <stdio.h>
#include <strings.h>

#include <rte_ip.h>
#include <rte_udp.h>

#include "fdb.h"
#include "layout.h"
#include "output.h"
#include "report.h"
#include "stats.h"
#include "vmdq.h"

static bool running;

const struct mode *
mode_find(const char *name)
{
	static const struct mode *const modes[] = {&io_mode, &mac_mode, &l2_mode, &vmdq_mode};

	for (size_t i = 0; i < RTE_DIM(modes); i++) {
		if (strcasecmp(name, modes[i]->name) == 0)
			return modes[i];
	}
	fail("there is no forwarding mode '%s'; choose io, mac, l2 or vmdq", name);
	return NULL;
}

bool
forward_running(void)
{
	return running;
}

void
forward_pause(void)
{
	if (running)
		cores_halt();
}

void
forward_resume(void)
{
	if (settings.mode->prepare != NULL)
		settings.mode->prepare();
	layout_streams();
	fdb_invalidate_routes();
	if (running)
		cores_launch();
}

/* The frames of `start tx_first`: UDP to the discard port, within the benchmarking range. */
static void
make_frame(struct rte_mbuf *m, const struct port *port)
{
	struct rte_ether_hdr *ether = rte_pktmbuf_mtod(m, struct rte_ether_hdr *);
	struct rte_ipv4_hdr *ip = (struct rte_ipv4_hdr *)(ether + 1);
	struct rte_udp_hdr *udp = (struct rte_udp_hdr *)(ip + 1);

	m->pkt_len = m->data_len = settings.txpkts;
	memset(ether, 0, settings.txpkts);
	ether->dst_addr = mac_to_ether(settings.peer_macs[port->id]);
	ether->src_addr = mac_to_ether(port->mac);
	ether->ether_type = RTE_BE16(RTE_ETHER_TYPE_IPV4);
	ip->version_ihl = RTE_IPV4_VHL_DEF;
	ip->total_length = rte_cpu_to_be_16(settings.txpkts - sizeof(*ether));
	ip->time_to_live = IPDEFTTL;
	ip->next_proto_id = IPPROTO_UDP;
	ip->src_addr = RTE_BE32(RTE_IPV4(198, 18, 0, 1));
	ip->dst_addr = RTE_BE32(RTE_IPV4(198, 18, 0, 2));
	ip->hdr_checksum = rte_ipv4_cksum(ip);
	udp->src_port = udp->dst_port = RTE_BE16(9);
	udp->dgram_len = rte_cpu_to_be_16(settings.txpkts - sizeof(*ether) - sizeof(*ip));
}

/* The core is at rest, so the main thread may act in its name. */
static void
send_first(struct core *core, const struct stream *stream)
{
	struct port *port = &ports[settings.mode->paired ? stream->peer : stream->port];
	struct rte_mbuf *packets[MAX_BURST];

	if (rte_pktmbuf_alloc_bulk(core->pool, packets, settings.burst) != 0) {
		core_count(core, port->id, DROP_NO_MBUF, settings.burst);
		return;
	}
	for (unsigned int i = 0; i < settings.burst; i++)
		make_frame(packets[i], port);
	output_send(core, stream, port, packets, settings.burst);
}

void
forward_start(unsigned int first_bursts)
{
	unsigned int streams = 0, busy_cores = 0;

	layout_forget(ports_attached);
	forward_resume();
	stats_clear_forwarding();
	for (unsigned int i = 0; i < core_total; i++) {
		struct core *core = cores[i];

		for (unsigned int n = 0; n < first_bursts * core->stream_count; n++)
			send_first(core, core->streams[n % core->stream_count]);
		streams += core->stream_count;
		busy_cores += core->stream_count != 0;
	}
	running = true;
	cores_launch();
	printf("Forwarding in %s mode: %d ports, %u streams, %u cores.\n", settings.mode->name,
	       __builtin_popcountll(ports_attached), streams, busy_cores);
}

void
forward_stop(void)
{
	forward_pause();
	running = false;
}

void
forward_set_mode(const struct mode *mode)
{
	if (mode == settings.mode)
		return;
	forward_pause();
	if (settings.mode->leave != NULL)
		settings.mode->leave();
	settings.mode = mode;
	layout_forget(ports_attached);
	forward_resume();
}

int
forward_attach(const char *devargs)
{
	const uint64_t found = ports_probe(devargs);
	struct port *port;

	if (found == 0)
		return -1;
	forward_pause();
	ports_attached |= found;
	PORT_FOREACH(port, found)
		stats_clear_port(port);
	forward_resume();
	PORT_FOREACH(port, found)
		printf("Port %u is attached.\n", port->id);
	return 0;
}

void
forward_detach(struct port *port)
{
	forward_pause();
	ports_attached &= ~port_bit(port->id);
	forward_resume();
	fdb_flush(port_bit(port->id));
	vmdq_forget(port);
	port_close(port);
	printf("Port %u is detached.\n", port->id);
}

/* Follow guests to their NUMA nodes. Once a second is as often as they may pause the cores. */
static void
follow_nodes(uint32_t seconds)
{
	static uint32_t last;
	uint64_t moved;

	if (rte_socket_count() == 1 || seconds == last)
		return;
	last = seconds;
	moved = ports_update_nodes();
	if (moved == 0)
		return;
	forward_pause();
	layout_forget(moved);
	forward_resume();
}

void
forward_update(uint32_t seconds)
{
	if (settings.mode->update != NULL)
		settings.mode->update(seconds);
	follow_nodes(seconds);
}

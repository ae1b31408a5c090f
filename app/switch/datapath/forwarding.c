/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "forwarding.h"

#include <stdio.h>

#include <rte_ip.h>
#include <rte_udp.h>

#include "common/mac.h"
#include "output.h"
#include "placement.h"

static bool running;

bool
forwarding_running(void)
{
	return running;
}

void
forwarding_pause(void)
{
	if (running)
		cores_halt();
}

void
forwarding_resume(void)
{
	if (settings.mode->prepare != NULL)
		settings.mode->prepare();
	place_streams();
	invalidate_routes();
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
forwarding_start(unsigned int first_bursts)
{
	unsigned int streams = 0, busy_cores = 0;

	unplace_streams(ports_attached);
	forwarding_resume();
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
forwarding_stop(void)
{
	forwarding_pause();
	running = false;
}

void
forwarding_set_mode(const struct mode *mode)
{
	if (mode == settings.mode)
		return;
	forwarding_pause();
	if (settings.mode->leave != NULL)
		settings.mode->leave();
	settings.mode = mode;
	unplace_streams(ports_attached);
	forwarding_resume();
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
	forwarding_pause();
	unplace_streams(moved);
	forwarding_resume();
}

void
forwarding_update(uint32_t seconds)
{
	if (settings.mode->update != NULL)
		settings.mode->update(seconds);
	follow_nodes(seconds);
}

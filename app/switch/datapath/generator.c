/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "generator.h"

#include <rte_ip.h>
#include <rte_udp.h>

#include "common/mac.h"
#include "mode.h"
#include "output.h"

/* To the discard port, within the range that RFC 2544 sets aside for benchmarks. */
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
	ip->src_addr = RTE_BE32(RTE_IPV4(198u, 18, 0, 1));
	ip->dst_addr = RTE_BE32(RTE_IPV4(198u, 18, 0, 2));
	ip->hdr_checksum = rte_ipv4_cksum(ip);
	udp->src_port = udp->dst_port = RTE_BE16(9);
	udp->dgram_len = rte_cpu_to_be_16(settings.txpkts - sizeof(*ether) - sizeof(*ip));
}

void
generate_burst(struct core *core, const struct stream *stream)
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

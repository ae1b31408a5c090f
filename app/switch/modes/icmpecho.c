/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The icmpecho mode: each port answers ARP requests and pings, for any IPv4 address. */

#include <netinet/in.h>

#include <rte_arp.h>
#include <rte_icmp.h>
#include <rte_ip.h>

#include "common/mac.h"
#include "datapath/input.h"
#include "datapath/output.h"
#include "modes.h"

/* RFC 792. DPDK has renamed its own constants. */
enum {
	ECHO_REPLY = 0,
	ECHO_REQUEST = 8,
};

/*
 * These turn a request into its answer, in the `length` bytes that may be written, or return false.
 */

static bool
answer_arp(struct rte_arp_hdr *arp, uint32_t length, const struct port *port)
{
	struct rte_arp_ipv4 *body = &arp->arp_data;
	rte_be32_t asked;

	if (length < sizeof(*arp) || arp->arp_hardware != RTE_BE16(RTE_ARP_HRD_ETHER) ||
	    arp->arp_protocol != RTE_BE16(RTE_ETHER_TYPE_IPV4) ||
	    arp->arp_hlen != RTE_ETHER_ADDR_LEN || arp->arp_plen != sizeof(asked) ||
	    arp->arp_opcode != RTE_BE16(RTE_ARP_OP_REQUEST))
		return false;
	asked = body->arp_tip;
	/*
	 * RFC 5227: to a probe or an announcement an answer would mean that the address is taken.
	 */
	if (body->arp_sip == 0 || body->arp_sip == asked)
		return false;
	arp->arp_opcode = RTE_BE16(RTE_ARP_OP_REPLY);
	body->arp_tha = body->arp_sha;
	body->arp_tip = body->arp_sip;
	body->arp_sha = mac_to_ether(port->mac);
	body->arp_sip = asked;
	return true;
}

static bool
answer_ping(struct rte_ipv4_hdr *ip, uint32_t length)
{
	struct rte_icmp_hdr *icmp;
	rte_be32_t asked;
	uint32_t sum;

	if (length < sizeof(*ip) || rte_ipv4_hdr_len(ip) < sizeof(*ip) ||
	    length < rte_ipv4_hdr_len(ip) + sizeof(*icmp) || ip->next_proto_id != IPPROTO_ICMP ||
	    (ip->fragment_offset & RTE_BE16(RTE_IPV4_HDR_OFFSET_MASK | RTE_IPV4_HDR_MF_FLAG)) !=
		    0 ||
	    IN_MULTICAST(rte_be_to_cpu_32(ip->dst_addr)))
		return false;
	icmp = RTE_PTR_ADD(ip, rte_ipv4_hdr_len(ip));
	if (icmp->icmp_type != ECHO_REQUEST || icmp->icmp_code != 0)
		return false;
	/* Swapping the addresses leaves the IP checksum right. The other follows RFC 1624. */
	asked = ip->dst_addr;
	ip->dst_addr = ip->src_addr;
	ip->src_addr = asked;
	icmp->icmp_type = ECHO_REPLY;
	sum = (uint16_t)~rte_be_to_cpu_16(icmp->icmp_cksum) + (uint16_t) ~(ECHO_REQUEST << 8);
	sum = (sum & UINT16_MAX) + (sum >> 16);
	/* An answer of nothing but zeros needs the other form of zero. */
	icmp->icmp_cksum = rte_cpu_to_be_16(sum == UINT16_MAX ? sum : ~sum);
	return true;
}

static bool
answer(struct rte_mbuf *m, const struct port *port)
{
	struct rte_ether_hdr *ether = rte_pktmbuf_mtod(m, struct rte_ether_hdr *);
	const bool tagged = ether->ether_type == RTE_BE16(RTE_ETHER_TYPE_VLAN);
	const uint32_t l2_len = sizeof(*ether) + (tagged ? RTE_VLAN_HLEN : 0);
	void *body = RTE_PTR_ADD(ether, l2_len);
	struct rte_ether_addr asked;
	rte_be16_t type;

	if (m->data_len < l2_len)
		return false;
	type = tagged ? vlan_tag(m)->eth_proto : ether->ether_type;
	if (!(type == RTE_BE16(RTE_ETHER_TYPE_ARP) &&
	      answer_arp(body, m->data_len - l2_len, port)) &&
	    !(type == RTE_BE16(RTE_ETHER_TYPE_IPV4) && answer_ping(body, m->data_len - l2_len)))
		return false;
	asked = ether->dst_addr;
	ether->dst_addr = ether->src_addr;
	ether->src_addr = rte_is_unicast_ether_addr(&asked) ? asked : mac_to_ether(port->mac);
	return true;
}

static void
poll_icmpecho(struct core *core, struct stream *stream)
{
	struct port *port = &ports[stream->port];
	struct rte_mbuf *packets[MAX_BURST];
	const unsigned int count = input_receive(core, stream, packets);
	unsigned int answers = 0;

	for (unsigned int i = 0; i < count; i++) {
		if (answer(packets[i], port))
			packets[answers++] = packets[i];
		else
			core_drop(core, port->id, DROP_CONSUMED, &packets[i], 1);
	}
	if (answers != 0)
		output_send(core, stream, port, packets, answers);
}

static stream_fn *
serve(struct stream *stream)
{
	stream->peer = stream->port;
	return poll_icmpecho;
}

const struct mode icmpecho_mode = {.name = "icmpecho", .paired = true, .serve = serve};

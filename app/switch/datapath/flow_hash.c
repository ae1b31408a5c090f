/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "flow_hash.h"

#include <netinet/in.h>

#include <rte_ip.h>
#include <rte_jhash.h>
#include <rte_net.h>

#include "common/vlan.h"

uint32_t
flow_hash(const struct rte_mbuf *m)
{
	struct rte_net_hdr_lens lens = {0};
	const uint32_t type = rte_net_get_ptype(
		m, &lens, RTE_PTYPE_L2_MASK | RTE_PTYPE_L3_MASK | RTE_PTYPE_L4_MASK);
	const uint32_t l4 = type & RTE_PTYPE_L4_MASK, l4_at = lens.l2_len + lens.l3_len;
	const uint8_t *bytes = rte_pktmbuf_mtod(m, const uint8_t *);
	uint32_t key[2 * sizeof(struct in6_addr) / sizeof(uint32_t)], at = 0, size = TAG_OFFSET;
	uint32_t both_ports = 0;

	if (RTE_ETH_IS_IPV4_HDR(type)) {
		at = lens.l2_len + offsetof(struct rte_ipv4_hdr, src_addr);
		size = 2 * sizeof(struct in_addr);
	} else if (RTE_ETH_IS_IPV6_HDR(type)) {
		at = lens.l2_len + offsetof(struct rte_ipv6_hdr, src_addr);
		size = 2 * sizeof(struct in6_addr);
	}
	if (at + size > m->data_len)
		return 0;
	memcpy(key, bytes + at, size);
	if ((l4 == RTE_PTYPE_L4_TCP || l4 == RTE_PTYPE_L4_UDP || l4 == RTE_PTYPE_L4_SCTP) &&
	    l4_at + sizeof(both_ports) <= m->data_len)
		memcpy(&both_ports, bytes + l4_at, sizeof(both_ports));
	return rte_jhash_1word(both_ports, rte_jhash_32b(key, size / sizeof(*key), 0));
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A Toeplitz hash on received mbufs. The guest chooses the queue, so the hash steers nothing. */

#include <errno.h>
#include <string.h>

#include <rte_ip.h>
#include <rte_net.h>
#include <rte_thash.h>

#include "pmd.h"

#define PORTS_SIZE (2 * sizeof(rte_be16_t))
#define MAX_TUPLE_WORDS ((2 * 16 + PORTS_SIZE) / sizeof(uint32_t))

/* Where an IP version keeps its two addresses, and which RSS types select its packets. */
struct family {
	uint32_t addresses_offset;
	uint32_t addresses_size;
	uint64_t any, fragment, tcp, udp, other;
};

static const struct family ipv4 = {
	.addresses_offset = offsetof(struct rte_ipv4_hdr, src_addr),
	.addresses_size = 2 * 4,
	.any = RTE_ETH_RSS_IPV4,
	.fragment = RTE_ETH_RSS_FRAG_IPV4,
	.tcp = RTE_ETH_RSS_NONFRAG_IPV4_TCP,
	.udp = RTE_ETH_RSS_NONFRAG_IPV4_UDP,
	.other = RTE_ETH_RSS_NONFRAG_IPV4_OTHER,
};

static const struct family ipv6 = {
	.addresses_offset = offsetof(struct rte_ipv6_hdr, src_addr),
	.addresses_size = 2 * 16,
	.any = RTE_ETH_RSS_IPV6,
	.fragment = RTE_ETH_RSS_FRAG_IPV6,
	.tcp = RTE_ETH_RSS_NONFRAG_IPV6_TCP,
	.udp = RTE_ETH_RSS_NONFRAG_IPV6_UDP,
	.other = RTE_ETH_RSS_NONFRAG_IPV6_OTHER,
};

void
pmd_rss_init(struct pmd_port *port)
{
	/* The key of Microsoft's RSS specification, which most NICs start with. */
	static const uint8_t key[PMD_RSS_KEY_SIZE] = {
		0x6d, 0x5a, 0x56, 0xda, 0x25, 0x5b, 0x0e, 0xc2, 0x41, 0x67, 0x25, 0x3d, 0x43, 0xa3,
		0x8f, 0xb0, 0xd0, 0xca, 0x2b, 0xcb, 0xae, 0x7b, 0x30, 0xb4, 0x77, 0xcb, 0x2d, 0xa3,
		0x80, 0x30, 0xf2, 0x0c, 0x6a, 0x42, 0xb7, 0x3b, 0xbe, 0xac, 0x01, 0xfa,
	};

	memcpy(port->rss_key, key, sizeof(key));
}

int
pmd_rss_configure(struct rte_eth_dev *dev, struct rte_eth_rss_conf *conf)
{
	struct pmd_port *port = pmd_port_of(dev);

	if (conf->rss_key != NULL) {
		if (conf->rss_key_len != PMD_RSS_KEY_SIZE) {
			PMD_LOG(ERR, dev->data->name, "the RSS key must have %d bytes, not %u",
				PMD_RSS_KEY_SIZE, conf->rss_key_len);
			return -EINVAL;
		}
		memcpy(port->rss_key, conf->rss_key, PMD_RSS_KEY_SIZE);
	}
	port->rss_types = conf->rss_hf;
	return 0;
}

int
pmd_rss_query(struct rte_eth_dev *dev, struct rte_eth_rss_conf *conf)
{
	const struct pmd_port *port = pmd_port_of(dev);

	if (conf->rss_key != NULL) {
		if (conf->rss_key_len < PMD_RSS_KEY_SIZE)
			return -EINVAL;
		memcpy(conf->rss_key, port->rss_key, PMD_RSS_KEY_SIZE);
	}
	conf->rss_key_len = PMD_RSS_KEY_SIZE;
	conf->rss_hf = port->rss_types;
	return 0;
}

static uint64_t
rss_type(const struct family *family, uint32_t packet_type)
{
	switch (packet_type & RTE_PTYPE_L4_MASK) {
	case RTE_PTYPE_L4_TCP:
		return family->tcp;
	case RTE_PTYPE_L4_UDP:
		return family->udp;
	case RTE_PTYPE_L4_FRAG:
		return family->fragment;
	default:
		return family->other;
	}
}

/* Append bytes of the frame to the tuple, as the host-order words that rte_softrss() wants. */
static bool
append(uint32_t *tuple, uint32_t *words, const struct rte_mbuf *m, uint32_t offset, uint32_t size)
{
	uint32_t *tail = &tuple[*words];
	const void *bytes = rte_pktmbuf_read(m, offset, size, tail);

	if (bytes == NULL)
		return false;
	memmove(tail, bytes, size);
	for (uint32_t i = 0; i < size / sizeof(*tail); i++)
		tail[i] = rte_be_to_cpu_32(tail[i]);
	*words += size / sizeof(*tail);
	return true;
}

/* On the polling core. A frame of a type that is not selected is left without a hash. */
void
pmd_rss_hash(const struct pmd_port *port, struct rte_mbuf *m)
{
	const uint32_t layers = RTE_PTYPE_L2_MASK | RTE_PTYPE_L3_MASK | RTE_PTYPE_L4_MASK;
	struct rte_net_hdr_lens lengths = {0};
	const uint32_t packet_type = rte_net_get_ptype(m, &lengths, layers);
	const struct family *family = RTE_ETH_IS_IPV4_HDR(packet_type) ? &ipv4 : &ipv6;
	const uint64_t selected = port->rss_types & (rss_type(family, packet_type) | family->any);
	uint32_t tuple[MAX_TUPLE_WORDS];
	uint32_t words = 0;

	if (selected == 0 || !(packet_type & RTE_PTYPE_L3_MASK))
		return;
	if (!append(tuple, &words, m, lengths.l2_len + family->addresses_offset,
		    family->addresses_size))
		return;
	if ((selected & (family->tcp | family->udp)) &&
	    !append(tuple, &words, m, lengths.l2_len + lengths.l3_len, PORTS_SIZE))
		return;
	m->hash.rss = rte_softrss(tuple, words, port->rss_key);
	m->ol_flags |= RTE_MBUF_F_RX_RSS_HASH;
}

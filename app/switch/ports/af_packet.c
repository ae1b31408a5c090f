/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "af_packet.h"

#include <errno.h>
#include <net/if.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_ip.h>
#include <rte_malloc.h>
#include <rte_net.h>
#include <rte_tcp.h>
#include <rte_udp.h>

#include "common/report.h"
#include "counters.h"
#include "mbufs.h"

enum {
	/*
	 * A slot of the socket's rings must fit one mbuf, and a block must be whole slots and
	 * whole pages. These are the largest slots for which that works out.
	 */
	SLOT_SIZE = 511 * 128,
	SLOTS = 256,
	/* Frames taken from the socket at once. */
	RX_MBUFS = 32,
};

struct af_packet_link {
	struct rte_mempool *pool;
	const struct rte_eth_rxtx_callback *hooks[MAX_QUEUES];
	unsigned int mtu;
	uint16_t port_id;
	bool was_promiscuous;
};

int
af_packet_devargs(const char *interface, char *devargs, size_t size)
{
	int probe;

	if (if_nametoindex(interface) == 0)
		return fail("--uplink: there is no interface '%s'; see 'ip link'", interface);
	probe = socket(AF_PACKET, SOCK_RAW | SOCK_CLOEXEC, 0);
	if (probe < 0)
		return fail("--uplink: cannot open a packet socket: %s; it takes CAP_NET_RAW",
			    strerror(errno));
	close(probe);
	snprintf(devargs, size, "iface=%s,framesz=%u,blocksz=%u,framecnt=%u", interface, SLOT_SIZE,
		 SLOT_SIZE * (getpagesize() / 128), RTE_MAX(SLOTS, getpagesize() / 128));
	return 0;
}

bool
af_packet_is_link(uint16_t port_id)
{
	struct rte_eth_dev_info info;

	return rte_eth_dev_info_get(port_id, &info) == 0 &&
	       strcmp(info.driver_name, "net_af_packet") == 0;
}

static int
read_interface(struct af_packet_link *link)
{
	const int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	struct rte_eth_dev_info info;
	struct ifreq mtu = {0}, flags;
	int rc = -1;

	if (fd < 0)
		return -1;
	if (rte_eth_dev_info_get(link->port_id, &info) == 0 &&
	    if_indextoname(info.if_index, mtu.ifr_name) != NULL) {
		flags = mtu;
		rc = ioctl(fd, SIOCGIFMTU, &mtu) | ioctl(fd, SIOCGIFFLAGS, &flags);
		link->mtu = mtu.ifr_mtu;
		link->was_promiscuous = (flags.ifr_flags & IFF_PROMISC) != 0;
	}
	close(fd);
	return rc;
}

struct af_packet_link *
af_packet_open(uint16_t port_id)
{
	struct af_packet_link *link = calloc(1, sizeof(*link));
	char name[RTE_MEMPOOL_NAMESIZE];

	snprintf(name, sizeof(name), "switch_kernel_%u", port_id);
	if (link != NULL) {
		link->port_id = port_id;
		if (read_interface(link) == 0)
			link->pool = rte_pktmbuf_pool_create(name, RX_MBUFS * settings.rx_queues, 0,
							     0, UINT16_MAX, SOCKET_ID_ANY);
		if (link->pool != NULL)
			return link;
	}
	fail("cannot open port %u: its interface is gone, or EAL is out of memory", port_id);
	free(link);
	return NULL;
}

void
af_packet_restore(struct af_packet_link *link)
{
	if (!link->was_promiscuous)
		rte_eth_promiscuous_disable(link->port_id);
}

void
af_packet_free(struct af_packet_link *link)
{
	if (link != NULL)
		rte_mempool_free(link->pool);
	free(link);
}

struct rte_mempool *
af_packet_rx_pool(const struct af_packet_link *link)
{
	return link->pool;
}

unsigned int
af_packet_mtu(const struct af_packet_link *link)
{
	return link->mtu;
}

/* The length that the IP header claims, and the sum of the pseudo-header. */
static uint32_t
read_ip(const struct rte_mbuf *m, uint32_t type, uint32_t l2_len, uint16_t *pseudo)
{
	const struct rte_ipv4_hdr *ipv4 = rte_pktmbuf_mtod_offset(m, const void *, l2_len);
	const struct rte_ipv6_hdr *ipv6 = (const void *)ipv4;

	if (RTE_ETH_IS_IPV4_HDR(type)) {
		*pseudo = rte_ipv4_phdr_cksum(ipv4, 0);
		return rte_be_to_cpu_16(ipv4->total_length);
	}
	*pseudo = rte_ipv6_phdr_cksum(ipv6, 0);
	return sizeof(*ipv6) + rte_be_to_cpu_16(ipv6->payload_len);
}

/*
 * An unfinished checksum field holds the sum of the pseudo-header. If a finished one happens to,
 * finishing it again changes nothing. Return false if the socket has cut the frame short.
 */
static bool
mark_unfinished(struct rte_mbuf *m, unsigned int mtu)
{
	struct rte_net_hdr_lens lens = {0};
	const uint32_t type = rte_net_get_ptype(
		m, &lens, RTE_PTYPE_L2_MASK | RTE_PTYPE_L3_MASK | RTE_PTYPE_L4_MASK);
	const bool tcp = (type & RTE_PTYPE_L4_MASK) == RTE_PTYPE_L4_TCP;
	const uint32_t l4_at = lens.l2_len + lens.l3_len;
	const uint32_t field_at = l4_at + (tcp ? offsetof(struct rte_tcp_hdr, cksum) :
						 offsetof(struct rte_udp_hdr, dgram_cksum));
	uint16_t pseudo, field;
	uint32_t ip_length;

	if ((!tcp && (type & RTE_PTYPE_L4_MASK) != RTE_PTYPE_L4_UDP) ||
	    field_at + sizeof(field) > m->data_len)
		return true;
	ip_length = read_ip(m, type, lens.l2_len, &pseudo);
	if (lens.l2_len + ip_length > m->data_len)
		return false;
	memcpy(&field, rte_pktmbuf_mtod_offset(m, const void *, field_at), sizeof(field));
	if (field != pseudo)
		return true;
	m->ol_flags |= RTE_MBUF_F_RX_L4_CKSUM_NONE;
	m->packet_type = type;
	if (tcp && ip_length > mtu && (unsigned int)lens.l3_len + lens.l4_len < mtu) {
		m->ol_flags |= RTE_MBUF_F_RX_LRO;
		m->tx_offload = rte_mbuf_tx_offload(lens.l2_len, lens.l3_len, lens.l4_len,
						    mtu - lens.l3_len - lens.l4_len, 0, 0, 0);
	}
	return true;
}

/* Move the frames into ordinary mbufs, so that the few huge ones return to the socket at once. */
static uint16_t
on_receive(uint16_t port_id, uint16_t queue __rte_unused, struct rte_mbuf **packets, uint16_t count,
	   uint16_t room __rte_unused, void *arg)
{
	const struct af_packet_link *link = arg;
	_Atomic uint64_t *counters = counter_tables[rte_lcore_id()][port_id];
	struct rte_mempool *pool = mbufs_pool((int)rte_socket_id());
	uint16_t kept = 0;

	for (uint16_t i = 0; i < count; i++) {
		struct rte_mbuf *huge = packets[i];

		if (!mark_unfinished(huge, link->mtu))
			statistic_add(&counters[DROP_TRUNCATED], 1);
		else if ((packets[kept] = rte_pktmbuf_copy(huge, pool, 0, UINT32_MAX)) == NULL)
			statistic_add(&counters[DROP_NO_MBUF], 1);
		else
			kept++;
		rte_pktmbuf_free(huge);
	}
	return kept;
}

int
af_packet_start(struct af_packet_link *link, uint16_t rx_queues)
{
	for (uint16_t queue = 0; queue < rx_queues; queue++) {
		link->hooks[queue] =
			rte_eth_add_rx_callback(link->port_id, queue, on_receive, link);
		if (link->hooks[queue] == NULL) {
			af_packet_stop(link);
			return -ENOMEM;
		}
	}
	return 0;
}

void
af_packet_stop(struct af_packet_link *link)
{
	for (uint16_t queue = 0; queue < MAX_QUEUES && link->hooks[queue] != NULL; queue++) {
		rte_eth_remove_rx_callback(link->port_id, queue, link->hooks[queue]);
		rte_free((void *)(uintptr_t)link->hooks[queue]);
		link->hooks[queue] = NULL;
	}
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Ethernet addresses as integers, with the first octet in the lowest byte. */

#ifndef SWITCH_MAC_H
#define SWITCH_MAC_H

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include <rte_byteorder.h>
#include <rte_ether.h>

#define MAC_BITS 48
#define MAC_MASK ((UINT64_C(1) << MAC_BITS) - 1)

static inline uint64_t
mac_from_ether(const struct rte_ether_addr *address)
{
	uint64_t mac = 0;

	memcpy(&mac, address, RTE_ETHER_ADDR_LEN);
	return rte_le_to_cpu_64(mac);
}

static inline struct rte_ether_addr
mac_to_ether(uint64_t mac)
{
	struct rte_ether_addr address;

	mac = rte_cpu_to_le_64(mac);
	memcpy(&address, &mac, RTE_ETHER_ADDR_LEN);
	return address;
}

static inline bool
mac_is_group(uint64_t mac)
{
	return (mac & RTE_ETHER_GROUP_ADDR) != 0;
}

/* Whether the address can be a frame's source. */
static inline bool
mac_is_station(uint64_t mac)
{
	return mac != 0 && !mac_is_group(mac);
}

/*
 * 01:80:C2:00:00:01 to 0F: pause frames, LACP, LLDP and the like, which end at the first bridge.
 * Spanning tree, at 00, passes, so that the bridges around this one can still find loops.
 */
static inline bool
mac_is_link_local(uint64_t mac)
{
	const uint64_t block = UINT64_C(0xc28001);

	return (mac & ~(UINT64_C(0x0f) << 40)) == block && mac != block;
}

/* 02:00:00:00:00:<port>, as in testpmd. */
static inline uint64_t
mac_default_peer(uint16_t port)
{
	return (uint64_t)port << (MAC_BITS - 8) | RTE_ETHER_LOCAL_ADMIN_ADDR;
}

struct mac_text {
	char text[RTE_ETHER_ADDR_FMT_SIZE];
};

/* For use within one expression: printf("%s", mac_format(mac).text). */
static inline struct mac_text
mac_format(uint64_t mac)
{
	struct rte_ether_addr address = mac_to_ether(mac);
	struct mac_text result;

	rte_ether_format_addr(result.text, sizeof(result.text), &address);
	return result;
}

#endif /* SWITCH_MAC_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* VLAN ids, sets of them, and 802.1Q tags in a frame's first mbuf. */

#ifndef SWITCH_VLAN_H
#define SWITCH_VLAN_H

#include <stdbool.h>
#include <stdint.h>

#include <rte_bitops.h>
#include <rte_ether.h>

#define VLAN_MASK 0xfff
#define MAX_VLAN 4094
/* Where a tag goes: behind the two addresses. */
#define TAG_OFFSET (2 * RTE_ETHER_ADDR_LEN)

/* Id 0 stands for the frames that are in no VLAN. */
struct vlan_set {
	uint64_t words[(VLAN_MASK + 1) / 64];
};

static inline bool
vlan_set_has(const struct vlan_set *set, uint16_t vlan)
{
	return (set->words[vlan / 64] & RTE_BIT64(vlan % 64)) != 0;
}

static inline void
vlan_set_add(struct vlan_set *set, uint16_t vlan)
{
	set->words[vlan / 64] |= RTE_BIT64(vlan % 64);
}

/* Whether some bridge would take this EtherType for a tag. */
static inline bool
is_tag_type(rte_be16_t type)
{
	return type == RTE_BE16(RTE_ETHER_TYPE_VLAN) || type == RTE_BE16(RTE_ETHER_TYPE_QINQ) ||
	       type == RTE_BE16(RTE_ETHER_TYPE_QINQ1);
}

/* The frame must have a tag. */
static inline struct rte_vlan_hdr *
vlan_tag(const struct rte_mbuf *m)
{
	return rte_pktmbuf_mtod_offset(m, struct rte_vlan_hdr *, RTE_ETHER_HDR_LEN);
}

/* These two change the frame itself, which works for every driver, and keep `l2_len` true. */

static inline void
vlan_remove_tag(struct rte_mbuf *m)
{
	char *start = rte_pktmbuf_mtod(m, char *);

	memmove(start + RTE_VLAN_HLEN, start, TAG_OFFSET);
	rte_pktmbuf_adj(m, RTE_VLAN_HLEN);
	if (m->l2_len != 0)
		m->l2_len -= RTE_VLAN_HLEN;
}

/* Return false if the mbuf has no headroom. */
static inline bool
vlan_insert_tag(struct rte_mbuf *m, uint16_t type, uint16_t tci)
{
	const rte_be16_t tag[] = {rte_cpu_to_be_16(type), rte_cpu_to_be_16(tci)};
	char *start = rte_pktmbuf_prepend(m, sizeof(tag));

	if (start == NULL)
		return false;
	memmove(start, start + sizeof(tag), TAG_OFFSET);
	memcpy(start + TAG_OFFSET, tag, sizeof(tag));
	if (m->l2_len != 0)
		m->l2_len += sizeof(tag);
	return true;
}

#endif /* SWITCH_VLAN_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Telling a frame's flow from others, so as to spread flows over a guest's queues. */

#ifndef SWITCH_FLOW_HASH_H
#define SWITCH_FLOW_HASH_H

#include <rte_mbuf.h>

/*
 * Hash the IP addresses, and the ports of TCP, UDP or SCTP unless the packet is a fragment. A frame
 * that is not IP goes by its Ethernet addresses. Only the first mbuf is read, and not trusted.
 */
uint32_t flow_hash(const struct rte_mbuf *m);

#endif /* SWITCH_FLOW_HASH_H */

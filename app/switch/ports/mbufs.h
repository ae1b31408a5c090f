/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The mbuf pools, one per NUMA node in use.
 *
 * No guest can empty them. A core sends or drops each burst before it takes the next, a vhost
 * port keeps nothing that it is sent, and what a NIC's rings can hold is reserved for it. Frames
 * that wait for a congested port, or to be written to a capture, are copies in pools of their own.
 */

#ifndef SWITCH_MBUFS_H
#define SWITCH_MBUFS_H

#include <stdbool.h>

#include <rte_mempool.h>

/* The size of a pool for `cores` forwarding cores and NICs that can hold `reserved` mbufs. */
unsigned int mbufs_wanted(unsigned int cores, unsigned int reserved);

int mbufs_create(unsigned int reserved);

/* The node's pool, or another if it has none. */
struct rte_mempool *mbufs_pool(int node);

/* Whether bursts of this size are safe while NICs hold `reserved` mbufs. If not, say why. */
int mbufs_check(unsigned int burst, unsigned int reserved);

#endif /* SWITCH_MBUFS_H */

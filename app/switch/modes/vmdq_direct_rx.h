/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Zero copy toward guests: each pool's Rx queue is fed by an inbox, which is open to the pool's
 * owner while that is safe. All of this is for the main thread.
 */

#ifndef SWITCH_VMDQ_DIRECT_RX_H
#define SWITCH_VMDQ_DIRECT_RX_H

#include <stdbool.h>
#include <stdint.h>

#include "ports/port.h"

/* An Rx queue this short leaves room in a guest's ring of 256 for a burst and for copied frames. */
#define DIRECT_RX_DESCRIPTORS 128

/* A pool's inbox, which is created at first use. NULL, with the reason logged, if that fails. */
struct rte_mempool *direct_rx_pool(uint16_t pool, int node);

/* Whether the NIC holds no buffers of the pool's last owner. */
bool direct_rx_is_clear(uint16_t pool);

/* The pool has lost its owner. */
void direct_rx_close(uint16_t pool);

/* Take back from the NIC the buffers that must leave it. Forwarding must not be paused. */
void direct_rx_take_back(uint32_t seconds);

/* Open the inboxes that can be. */
void direct_rx_open(uint32_t seconds);

/* Why frames for a guest that has a pool are copied, or NULL. */
const char *direct_rx_copy_reason(const struct port *port);

#endif /* SWITCH_VMDQ_DIRECT_RX_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * What an af_packet port needs beyond its driver.
 *
 * The kernel hands a packet socket its frames as they are inside the stack: with checksums left
 * to an offload that never came, and merged or not yet segmented, up to 64 KiB. The driver
 * reports neither. Such frames are recognised here and marked as a guest's would be.
 */

#ifndef SWITCH_AF_PACKET_H
#define SWITCH_AF_PACKET_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <rte_mempool.h>

struct af_packet_link;

/* Write the driver's arguments for an interface. Say why and return -1 if it cannot be used. */
int af_packet_devargs(const char *interface, char *devargs, size_t size);

bool af_packet_is_link(uint16_t port_id);

/* Say why and return NULL on failure. */
struct af_packet_link *af_packet_open(uint16_t port_id);
/* Leave promiscuous mode, unless the interface was found in it. */
void af_packet_restore(struct af_packet_link *link);
/* After the port is closed. NULL is accepted. */
void af_packet_free(struct af_packet_link *link);

/* The pool for the port's Rx queues. Its mbufs are never seen outside this file. */
struct rte_mempool *af_packet_rx_pool(const struct af_packet_link *link);
unsigned int af_packet_mtu(const struct af_packet_link *link);

/* Hook into the Rx queues, and out again. Nobody may be polling them. */
int af_packet_start(struct af_packet_link *link, uint16_t rx_queues);
void af_packet_stop(struct af_packet_link *link);

#endif /* SWITCH_AF_PACKET_H */

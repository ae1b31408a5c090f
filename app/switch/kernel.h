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

#ifndef SWITCH_KERNEL_H
#define SWITCH_KERNEL_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <rte_mempool.h>

struct kernel_link;

/* Write the driver's arguments for an interface. Say why and return -1 if it cannot be used. */
int kernel_devargs(const char *interface, char *devargs, size_t size);

bool kernel_is_link(uint16_t port_id);

/* Say why and return NULL on failure. */
struct kernel_link *kernel_open(uint16_t port_id);
/* Leave promiscuous mode, unless the interface was found in it. */
void kernel_restore(struct kernel_link *link);
/* After the port is closed. NULL is accepted. */
void kernel_free(struct kernel_link *link);

/* The pool for the port's Rx queues. Its mbufs are never seen outside this file. */
struct rte_mempool *kernel_rx_pool(const struct kernel_link *link);
unsigned int kernel_mtu(const struct kernel_link *link);

/* Hook into the Rx queues, and out again. Nobody may be polling them. */
int kernel_start(struct kernel_link *link, uint16_t rx_queues);
void kernel_stop(struct kernel_link *link);

#endif /* SWITCH_KERNEL_H */

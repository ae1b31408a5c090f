/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef DRIVER_H
#define DRIVER_H

/* The driver's tests. The host is a Sluice port, and the guest is virtio-user. */

#include "rig.h"

struct link {
	uint16_t host;
	uint16_t guest;
};

uint16_t host_add(const char *devargs);
/* Connect a new guest to a host, and wait until all its rings are live. */
uint16_t guest_connect(uint16_t host, uint16_t queues, const char *devargs);
/* A started host and its guest, with one queue pair. */
struct link link_make(const char *host_devargs, const struct rte_eth_conf *conf,
		      const char *guest_devargs);
void link_check(struct link link, uint16_t queue);
uint64_t xstat(uint16_t port, const char *name);
/* Bytes allocated from EAL's heap. */
size_t heap_in_use(void);

/* Each returns the number of failures. */
int run_lifecycle_tests(void);
int run_event_tests(void);
int run_queue_tests(void);
int run_receive_tests(void);
int run_transmit_tests(void);
int run_stats_tests(void);

#endif /* DRIVER_H */

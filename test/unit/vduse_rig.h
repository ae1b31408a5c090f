/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A VDUSE port behind the scripted kernel, and a driver for its rings. */

#ifndef VDUSE_RIG_H
#define VDUSE_RIG_H

#include "sluice.h"
#include "support/driver.h"
#include "unit.h"
#include "vduse_kernel.h"

#define RAM (256 * PAGE)
#define RING_SIZE 16
#define PAIRS 3
#define CONTROL (2 * PAIRS)
#define FRAME 100
#define HEADER sizeof(struct virtio_net_hdr_v1)

#define FEATURES_OK 11
#define DRIVER_OK 15

extern struct rte_mempool *pool;
extern struct sluice_port *port;
extern struct guest guest;
extern struct driver drivers[CONTROL + 1];

/* While the first is set, the port's event callback sets the second and does not return. */
extern atomic_bool callback_blocks, callback_is_blocked;

struct sluice_queue *queue_of(uint16_t ring);
int open_port(uint16_t pairs);
struct sluice_port_status status(void);
uint64_t port_counter(enum sluice_port_counter counter);
uint64_t bad_addresses(uint16_t ring);
bool complained(const char *words);

/* Reset the device, and take a driver up to the step before DRIVER_OK. */
void prepare_driver(uint64_t features);

void start_driver(void);
void offer(uint16_t ring, uint64_t address);
struct completion take(uint16_t ring);
uint64_t new_frame(void);

/* Dequeue a frame, which must be the one at this address. */
struct rte_mbuf *expect_frame(uint16_t ring, uint64_t address);

/* Pass a frame out of one of a pair's rings, and into the other. */
void echo(uint16_t pair);

int set_up(void **state);
int tear_down(void **state);
void run_driver(uint64_t features);

#endif /* VDUSE_RIG_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#ifndef RIG_H
#define RIG_H

/* What the test programs share: EAL, frames, and a virtio-user guest in the same process. */

#include <setjmp.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <rte_ethdev.h>

#define GUEST_RING_SIZE 256
#define NO_PORT UINT16_MAX

extern struct rte_mempool *pool;
extern char socket_path[];

/* Each test runs between these. The second removes all ports and checks that no mbuf is lost. */
int rig_setup(void **state);
int rig_teardown(void **state);
#define RIG_TEST(function) cmocka_unit_test_setup_teardown(function, rig_setup, rig_teardown)

void rig_init(int argc, char **argv);

struct wait {
	const char *what;
	uint64_t deadline;
};

struct wait wait_begin(const char *what);
/* Nap, or fail the test if the deadline has passed. */
void wait_more(const struct wait *wait);

#define WAIT_UNTIL(condition) \
	for (const struct wait wait_ = wait_begin(#condition); !(condition);) \
	wait_more(&wait_)

#define assert_ok(call) assert_int_equal(call, 0)

/* Probe a vdev. Its devargs are `path_key`=socket_path and then `more`. */
uint16_t port_add(const char *name, const char *path_key, const char *more);
/* `conf` may be NULL. */
void port_configure(uint16_t port, uint16_t queues, const struct rte_eth_conf *conf);
void port_start(uint16_t port, uint16_t queues, const struct rte_eth_conf *conf);
void port_remove(uint16_t port);
bool link_is_up(uint16_t port);

/* Return a started virtio-user port. */
uint16_t guest_add(uint16_t queues, const char *more);

/* A unicast frame whose bytes follow from its length and `seed`; chained if need be. */
struct rte_mbuf *frame_make(uint32_t length, uint8_t seed);
struct rte_mbuf *frame_from(const void *bytes, uint32_t length);
/* These free the frame. */
void frame_check(struct rte_mbuf *m, uint32_t length, uint8_t seed);
void frame_compare(struct rte_mbuf *m, const void *bytes, uint32_t length);

void transmit(uint16_t port, uint16_t queue, struct rte_mbuf *m);
struct rte_mbuf *receive(uint16_t port, uint16_t queue);
/* Send one frame and check it at the other end. */
void pass_frame(uint16_t from, uint16_t from_queue, uint16_t to, uint16_t to_queue,
		uint32_t length);

#endif /* RIG_H */

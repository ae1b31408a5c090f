/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* What every unit test and fuzzer needs: EAL, pools, mbufs and repeatable random numbers. */

#ifndef SUPPORT_ENV_H
#define SUPPORT_ENV_H

#include <stdbool.h>
#include <stdint.h>

#include <rte_mbuf.h>

/* An assertion that also works outside cmocka: in fuzzers and on other threads. */
#define REQUIRE(condition) ((condition) ? (void)0 : env_fail(__FILE__, __LINE__, #condition))

/* Wait for another thread, with a deadline that only a hang can miss. */
#define AWAIT(condition) \
	for (uint64_t deadline_ = env_now_ms() + 60000; !(condition); env_pause()) \
	REQUIRE(env_now_ms() < deadline_ && #condition)

_Noreturn void env_fail(const char *file, int line, const char *condition);
uint64_t env_now_ms(void);
void env_pause(void);

/* Start EAL without hugepages or devices. The log is silent unless SLUICE_TEST_LOG is set. */
void env_init(void);

/* A pool without a cache, so that its count of free mbufs is exact. */
struct rte_mempool *env_pool(unsigned int count, uint16_t room);

/* The calling thread's random numbers. A failed REQUIRE() names the last seed. */
void random_seed(uint64_t seed);
uint32_t random_below(uint32_t bound);
uint32_t random_between(uint32_t low, uint32_t high);
bool one_in(uint32_t odds);
void random_fill(void *bytes, size_t length);

/*
 * Make a chain on the heap, where ASan sees a step past any piece. Its pieces have the `sizes`
 * given, up to a negative one, and the rest comes in pieces of 2 KiB. `sizes` may be NULL.
 */
struct rte_mbuf *heap_chain(const uint8_t *bytes, uint32_t length, const int *sizes);
void heap_chain_free(struct rte_mbuf *m);

/* Copy bytes into a chain from a pool. Return NULL if it runs out. */
struct rte_mbuf *pool_chain(struct rte_mempool *pool, const uint8_t *bytes, uint32_t length);

/* Copy a frame out, checking that the chain agrees with its totals. Return its length. */
uint32_t chain_bytes(const struct rte_mbuf *m, uint8_t *bytes);

#endif /* SUPPORT_ENV_H */

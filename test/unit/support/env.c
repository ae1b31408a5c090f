/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include <rte_eal.h>
#include <rte_log.h>

#include "env.h"

#define DEFAULT_PIECE 2048

static __thread uint64_t last_seed, random_state;

void
env_fail(const char *file, int line, const char *condition)
{
	fprintf(stderr, "%s:%d: required: %s (seed %" PRIu64 ")\n", file, line, condition,
		last_seed);
	abort();
}

uint64_t
env_now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * UINT64_C(1000) + now.tv_nsec / 1000000;
}

void
env_pause(void)
{
	nanosleep(&(struct timespec){.tv_nsec = 20000}, NULL);
}

void
env_init(void)
{
	static char words[][20] = {"test",	  "--no-huge",	    "-m128",	     "--no-pci",
				   "--no-shconf", "--no-telemetry", "--log-level=4", "--lcores"};
	char *argv[RTE_DIM(words) + 1], lcore[20];
	cpu_set_t cpus;

	for (size_t i = 0; i < RTE_DIM(words); i++)
		argv[i] = words[i];
	snprintf(lcore, sizeof(lcore), "0@%d", sched_getcpu());
	argv[RTE_DIM(words)] = lcore;

	/* EAL pins its caller, and threads started later would all share that one CPU. */
	REQUIRE(pthread_getaffinity_np(pthread_self(), sizeof(cpus), &cpus) == 0);
	REQUIRE(rte_eal_init(RTE_DIM(argv), argv) >= 0);
	REQUIRE(pthread_setaffinity_np(pthread_self(), sizeof(cpus), &cpus) == 0);

	/* Messages are still formatted, so that the sanitizers see their arguments. */
	rte_log_set_global_level(RTE_LOG_INFO);
	rte_openlog_stream(getenv("SLUICE_TEST_LOG") != NULL ? stderr : fopen("/dev/null", "we"));
}

struct rte_mempool *
env_pool(unsigned int count, uint16_t room)
{
	static unsigned int serial;
	char name[RTE_MEMPOOL_NAMESIZE];

	snprintf(name, sizeof(name), "test%u", serial++);

	struct rte_mempool *pool = rte_pktmbuf_pool_create(
		name, count, 0, 0, room + RTE_PKTMBUF_HEADROOM, SOCKET_ID_ANY);

	REQUIRE(pool != NULL);
	return pool;
}

void
random_seed(uint64_t seed)
{
	last_seed = random_state = seed;
}

/* SplitMix64. */
static uint64_t
random_next(void)
{
	uint64_t z = random_state += UINT64_C(0x9e3779b97f4a7c15);

	z = (z ^ z >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
	z = (z ^ z >> 27) * UINT64_C(0x94d049bb133111eb);
	return z ^ z >> 31;
}

uint32_t
random_below(uint32_t bound)
{
	return (random_next() >> 32) * bound >> 32;
}

uint32_t
random_between(uint32_t low, uint32_t high)
{
	return low + random_below(high - low + 1);
}

bool
one_in(uint32_t odds)
{
	return random_below(odds) == 0;
}

void
random_fill(void *bytes, size_t length)
{
	for (size_t at = 0; at < length; at += sizeof(uint64_t)) {
		uint64_t word = random_next();

		memcpy((uint8_t *)bytes + at, &word, RTE_MIN(sizeof(word), length - at));
	}
}

static struct rte_mbuf *
heap_mbuf(const uint8_t *bytes, uint16_t length)
{
	struct rte_mbuf *m = aligned_alloc(RTE_CACHE_LINE_SIZE, sizeof(*m));

	REQUIRE(m != NULL);
	memset(m, 0, sizeof(*m));
	/* Headroom of 1 to 4 bytes varies the alignment. */
	m->data_off = 1 + length % 4;
	m->buf_addr = malloc(m->data_off + length);
	REQUIRE(m->buf_addr != NULL);
	m->data_len = length;
	memcpy(rte_pktmbuf_mtod(m, void *), bytes, length);
	return m;
}

struct rte_mbuf *
heap_chain(const uint8_t *bytes, uint32_t length, const int *sizes)
{
	struct rte_mbuf *first, **link = &first;
	uint32_t at = 0;

	do {
		uint32_t size = sizes != NULL && *sizes >= 0 ? *sizes++ : DEFAULT_PIECE;

		*link = heap_mbuf(bytes + at, RTE_MIN(size, length - at));
		at += (*link)->data_len;
		link = &(*link)->next;
		first->nb_segs++;
	} while (at < length);
	first->pkt_len = length;
	return first;
}

void
heap_chain_free(struct rte_mbuf *m)
{
	for (struct rte_mbuf *next; m != NULL; m = next) {
		next = m->next;
		free(m->buf_addr);
		free(m);
	}
}

struct rte_mbuf *
pool_chain(struct rte_mempool *pool, const uint8_t *bytes, uint32_t length)
{
	struct rte_mbuf *first = NULL;
	uint32_t at = 0;

	do {
		struct rte_mbuf *m = rte_pktmbuf_alloc(pool);

		if (m == NULL) {
			rte_pktmbuf_free(first);
			return NULL;
		}

		uint16_t size = RTE_MIN(rte_pktmbuf_tailroom(m), length - at);

		memcpy(rte_pktmbuf_append(m, size), bytes + at, size);
		at += size;
		if (first == NULL)
			first = m;
		else
			REQUIRE(rte_pktmbuf_chain(first, m) == 0);
	} while (at < length);
	return first;
}

uint32_t
chain_bytes(const struct rte_mbuf *m, uint8_t *bytes)
{
	uint32_t length = 0, count = 0;

	REQUIRE(m != NULL);
	for (const struct rte_mbuf *piece = m; piece != NULL; piece = piece->next) {
		REQUIRE(piece->data_len <= m->pkt_len - length);
		memcpy(bytes + length, rte_pktmbuf_mtod(piece, void *), piece->data_len);
		length += piece->data_len;
		count++;
	}
	REQUIRE(length == m->pkt_len && count == m->nb_segs);
	return length;
}

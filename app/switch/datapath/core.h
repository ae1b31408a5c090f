/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The forwarding cores: one per worker lcore, each polling its own streams. */

#ifndef SWITCH_CORE_H
#define SWITCH_CORE_H

#include <stdatomic.h>
#include <stdint.h>

#include <rte_interrupts.h>
#include <rte_mbuf.h>

#include "common/settings.h"
#include "ports/counters.h"
#include "ports/stream.h"

/* Frames of the current burst that are bound for one port. */
struct batch {
	unsigned int count;
	struct rte_mbuf *packets[MAX_BURST];
};

struct core {
	/* The first `active` streams have had traffic lately, and are polled in every round. */
	struct stream **streams;
	unsigned int stream_count;
	unsigned int active;
	unsigned int next_quiet;
	struct rte_mempool *pool;
	uint64_t batched; /* The ports whose batch is not empty. */

	uint64_t cleaned_at, cleanup_gap; /* In TSC cycles. */

	/* Only the core writes its statistics, and they only grow. */
	_Atomic uint64_t busy_cycles;
	_Atomic uint64_t received;
	_Atomic uint64_t sent;
	_Atomic uint64_t counters[MAX_PORTS][COUNTERS];

	unsigned int index;
	unsigned int lcore;
	int node;
	int epoll_fd;
	int wake_fd;
	struct rte_epoll_event wake_event;

	struct batch batches[MAX_PORTS];
};

extern struct core *cores[RTE_MAX_LCORE];
extern unsigned int core_total;

static inline void
core_count(struct core *core, uint16_t port, enum counter counter, unsigned int amount)
{
	statistic_add(&core->counters[port][counter], amount);
}

static inline void
core_drop(struct core *core, uint16_t port, enum counter reason, struct rte_mbuf **packets,
	  unsigned int count)
{
	core_count(core, port, reason, count);
	rte_pktmbuf_free_bulk(packets, count);
}

int cores_init(void);

/* NULL unless it is a worker lcore. */
struct core *core_of_lcore(unsigned int lcore);

/* Set the cores that have streams to work, and bring them to rest between two bursts. */
void cores_launch(void);
void cores_halt(void);

/* Have a sleeping core poll its streams again. */
void core_wake(struct core *core);

#endif /* SWITCH_CORE_H */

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

#include "settings.h"
#include "stream.h"

/* Counted per port. */
enum counter {
	/* On the port that the frame came from. */
	DROP_RUNT,
	DROP_TRUNCATED,
	DROP_BAD_SOURCE,
	DROP_LINK_LOCAL,
	DROP_WRONG_VLAN,
	DROP_SPOOFED,
	DROP_NO_POOL,
	DROP_NO_DESTINATION,
	/* On the port that it was bound for. */
	DROP_TX_FULL,
	DROP_LINK_DOWN,
	DROP_OVERSIZE,
	DROP_BAD_OFFLOAD,
	DROP_NO_MBUF,
	/* Not drops. */
	COUNT_UNLEARNED,
	COUNTERS,
	FIRST_TX_DROP = DROP_TX_FULL,
	DROPS = COUNT_UNLEARNED,
};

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

	uint64_t reaped_at, reap_gap; /* In TSC cycles. */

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

/* Add to a statistic that has a single writer, without a locked instruction. */
static inline void
statistic_add(_Atomic uint64_t *statistic, uint64_t amount)
{
	atomic_store_explicit(statistic,
			      atomic_load_explicit(statistic, memory_order_relaxed) + amount,
			      memory_order_relaxed);
}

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

/* From any other thread: return once every burst under way has ended. The cores do not wait. */
void cores_synchronize(void);

#endif /* SWITCH_CORE_H */

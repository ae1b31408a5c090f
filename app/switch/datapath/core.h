/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* What each forwarding core owns. There is one per worker lcore. */

#ifndef SWITCH_CORE_H
#define SWITCH_CORE_H

#include <stdatomic.h>
#include <stdint.h>
#include <sys/queue.h>

#include "ports/counters.h"
#include "stream.h"

/* A burst may be bound for more ports than this. It is then sent in parts. */
#define MAX_BATCHES 32

/* Frames of the current burst that are bound for one port. */
struct batch {
	struct port *port;
	unsigned int count;
	struct rte_mbuf *packets[MAX_BURST];
};

struct core {
	/* The first `active` streams have had traffic lately, and are polled in every round. */
	struct stream **streams;
	unsigned int stream_count;
	unsigned int active;
	unsigned int next_quiet;
	int64_t quiet_credit; /* The time that it may spend on the others; see poll_loop.c. */
	uint64_t now;	      /* The TSC when this round began. */
	bool busy;	      /* Some stream has had traffic in this round. */
	struct rte_mempool *pool;

	/* Tx queues that need a visit even if nothing more is sent to them; see tx_queue.h. */
	LIST_HEAD(, tx_queue) tended;
	uint64_t tended_at, tend_gap; /* In TSC cycles. */

	/* Only the core writes its statistics, and they only grow. */
	_Atomic uint64_t busy_cycles;
	_Atomic uint64_t received;
	_Atomic uint64_t sent;

	unsigned int index;
	unsigned int lcore;
	int node;
	int epoll_fd;
	int wake_fd;
	struct rte_epoll_event wake_event;

	unsigned int batch_count;
	struct batch *batch_of[MAX_PORTS];
	struct batch batches[MAX_BATCHES];
	struct counter_table counters;
};

extern struct core *cores[RTE_MAX_LCORE];
extern unsigned int core_total;

static inline void
core_count(struct core *core, uint16_t port, enum counter counter, unsigned int amount)
{
	statistic_add(&core->counters.of_port[port][counter], amount);
}

static inline void
core_drop(struct core *core, uint16_t port, enum counter reason, struct rte_mbuf **packets,
	  unsigned int count)
{
	core_count(core, port, reason, count);
	rte_pktmbuf_free_bulk(packets, count);
}

/* Keep the stream among the active ones, and the core awake. */
static inline void
core_note_traffic(struct core *core, struct stream *stream)
{
	stream->busy_at = core->now;
	core->busy = true;
}

/* After the mbuf pools have been created. */
int cores_init(void);

/* NULL unless it is a worker lcore. */
struct core *core_of_lcore(unsigned int lcore);

/* From any thread: have a sleeping core poll its streams again. */
void core_wake(struct core *core);

#endif /* SWITCH_CORE_H */

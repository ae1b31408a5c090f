/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* What the switch itself counts on each port. */

#ifndef SWITCH_COUNTERS_H
#define SWITCH_COUNTERS_H

#include <stdatomic.h>
#include <stdint.h>

#include "common/settings.h"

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

/* Add to a statistic that has a single writer, without a locked instruction. */
static inline void
statistic_add(_Atomic uint64_t *statistic, uint64_t amount)
{
	atomic_store_explicit(statistic,
			      atomic_load_explicit(statistic, memory_order_relaxed) + amount,
			      memory_order_relaxed);
}

/* Each forwarding core has a table of its own, by port and counter. These are by lcore. */
extern _Atomic uint64_t (*counter_tables[RTE_MAX_LCORE])[COUNTERS];

#endif /* SWITCH_COUNTERS_H */

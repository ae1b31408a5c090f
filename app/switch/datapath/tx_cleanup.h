/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Making NICs free the lent frames that they have sent.
 *
 * Drivers put that off until they need the descriptor again. But the guest is waiting for its
 * buffer, and a TCP sender may offer nothing more until it has it.
 */

#ifndef SWITCH_TX_CLEANUP_H
#define SWITCH_TX_CLEANUP_H

#include "core.h"

/* The ports that have been sent lent frames. */
extern _Atomic uint64_t tx_cleanup_ports;

/* The core is sending this frame to a port that is not a vhost port. */
static inline void
tx_cleanup_note(struct core *core, uint16_t port, const struct rte_mbuf *m)
{
	if (likely(m->nb_segs == 1) || !RTE_MBUF_HAS_EXTBUF(m->next))
		return;
	core->cleanup_gap = 0;
	if ((atomic_load_explicit(&tx_cleanup_ports, memory_order_relaxed) & RTE_BIT64(port)) == 0)
		tx_cleanup_ports |= RTE_BIT64(port);
}

static inline bool
tx_cleanup_is_needed(void)
{
	return atomic_load_explicit(&tx_cleanup_ports, memory_order_relaxed) != 0;
}

/* Go over the core's Tx queues on those ports, unless that was done a moment ago. */
void tx_cleanup_run(struct core *core, uint64_t now);

#endif /* SWITCH_TX_CLEANUP_H */

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The handshake that lets the control thread take a queue from its polling core.
 *
 * Each side stores its own flag and then loads the other's, which takes a full barrier on both.
 * The polling core does this for every burst, so it gets by with a compiler barrier, and the
 * control thread supplies the real one for it with membarrier(). Where that call is missing, gates
 * open in a fenced state in which the polling core pays for itself.
 */

#ifndef SLUICE_NET_GATE_H
#define SLUICE_NET_GATE_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

#include <rte_branch_prediction.h>
#include <rte_common.h>

enum gate_state {
	GATE_CLOSED,
	GATE_PAUSED, /* Closed, but only for a moment. */
	GATE_OPEN,
	GATE_OPEN_FENCED,
};

/* All zeros is a closed gate. */
struct gate {
	_Atomic uint8_t state; /* Written by the control thread. */
	atomic_bool busy;      /* Written by the polling core. */
	_Atomic uint16_t onlookers;
};

static __rte_always_inline enum gate_state
gate_state(const struct gate *gate)
{
	return atomic_load_explicit(&gate->state, memory_order_relaxed);
}

static __rte_always_inline void
gate_leave(struct gate *gate)
{
	/* Pairs with the load in gate_await_idle(): the burst is over before anything changes. */
	atomic_store_explicit(&gate->busy, false, memory_order_release);
}

bool gate_enter_fenced(struct gate *gate);

/* If this returns true, the queue and its rings are the caller's until gate_leave(). */
static __rte_always_inline bool
gate_enter(struct gate *gate)
{
	/* Looking first also keeps a spinning core from making a closed gate seem busy. */
	const enum gate_state state = gate_state(gate);

	if (unlikely(state != GATE_OPEN))
		return state == GATE_OPEN_FENCED && gate_enter_fenced(gate);
	atomic_store_explicit(&gate->busy, true, memory_order_relaxed);
	/* Pairs with membarrier() in gate_synchronize(), which makes this a full barrier. */
	atomic_signal_fence(memory_order_seq_cst);
	/* Pairs with the store in gate_open(): we see every change made while it was shut. */
	if (likely(atomic_load_explicit(&gate->state, memory_order_acquire) == GATE_OPEN))
		return true;
	gate_leave(gate);
	return false;
}

/* Any thread may look at an open queue's rings, beside its polling core, for two atomic adds. */
bool gate_begin_looking(struct gate *gate);
void gate_end_looking(struct gate *gate);

/*
 * To take queues: gate_pause() each, gate_synchronize() once if any was open, and
 * gate_await_idle() each. To hand them back: gate_open() or gate_close() each.
 */
bool gate_pause(struct gate *gate);
void gate_synchronize(void);
void gate_await_idle(const struct gate *gate);
void gate_open(struct gate *gate);
void gate_close(struct gate *gate);

/* Open gates fenced from now on. Only for use before the first gate opens. */
void gate_use_fences(void);

#endif /* SLUICE_NET_GATE_H */

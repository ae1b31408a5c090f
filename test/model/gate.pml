/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The handshake in datapath/gate.h. A polling core runs bursts, and then arms its queue and sleeps,
 * while the control thread twice takes the queue to unmap guest memory and map it again.
 *
 * A use after unmap fails an assertion. A core that armed its queue while the gate was shut must
 * be woken to do so again; if it is not, Spin reports an invalid end state.
 *
 * FENCED	    the fallback for kernels without membarrier()
 * NO_BARRIER	    take out membarrier(), or if FENCED the polling core's fence
 * NO_SECOND_LOOK   do not load the gate's state again after storing `busy`
 * NO_ARM_FENCE	    take the fence out of sluice_queue_arm()
 * NO_OPEN_FENCE    make the store in gate_open() a mere release
 */

#define BURSTS 2
#define CHANGES 2

#define POLLER 0
#define CONTROL 1
#define CPUS 2

#define PAUSED 0
#define BUSY 1
#define ARMED 2
#define WORDS 3

#include "store_buffer.pml"

bool mapped = true;
bool woken; /* The wake-up fd. */

inline gate_leave()
{
	store(POLLER, BUSY, false)
}

inline gate_enter()
{
	entered = !load(PAUSED);
	if
	:: entered ->
		store(POLLER, BUSY, true);
#if defined(FENCED) && !defined(NO_BARRIER)
		fence(POLLER);
#endif
#ifndef NO_SECOND_LOOK
		entered = !load(PAUSED);
#endif
		if
		:: !entered -> gate_leave()
		:: else
		fi
	:: else
	fi
}

inline use_ring()
{
	gate_enter();
	if
	:: entered ->
		assert(mapped);
		gate_leave()
	:: else
	fi
}

active proctype poller()
{
	bool entered;
	byte bursts;

	for (bursts : 1 .. BURSTS) {
		use_ring()
	}
	do
	::	store(POLLER, ARMED, true);
#ifndef NO_ARM_FENCE
		fence(POLLER);
#endif
		use_ring();
		if
		:: entered -> break
		:: else -> atomic { woken -> woken = false }
		fi
	od
}

active proctype control()
{
	byte changes;

	for (changes : 1 .. CHANGES) {
		/* gate_pause() */
		store(CONTROL, PAUSED, true);
		fence(CONTROL);
#if !defined(FENCED) && !defined(NO_BARRIER)
		/* membarrier() makes the other CPU pass a fence, wherever it happens to be. */
		fence(POLLER);
#endif
		/* gate_await_idle() */
		!load(BUSY);

		mapped = false;
		mapped = true;

		/* gate_open() and queue_wake() */
		store(CONTROL, PAUSED, false);
#ifndef NO_OPEN_FENCE
		fence(CONTROL);
#endif
		if
		:: load(ARMED) -> woken = true
		:: else
		fi
	}
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Kicks and interrupts, as in lib/vring. A driver sends BUFFERS buffers through a small ring, and
 * either side sleeps when it has nothing to do. A lost wake-up leaves both asleep, which Spin
 * reports as an invalid end state.
 *
 * EVENT_IDX	    suppress by index, not by flag
 * NO_CALL_FENCE    take the fence out of vring_complete()
 * NO_KICK_FENCE    take the fence out of vring_await_kick()
 * NO_SECOND_LOOK   sleep without looking at the ring after asking for a kick
 */

#define BUFFERS 4
#define RING_SIZE 2

#define DRIVER 0
#define DEVICE 1
#define CPUS 2

#define AVAIL 0
#define USED 1
#define KICK_WISH 2
#define CALL_WISH 3
#define WORDS 4

#include "store_buffer.pml"

/* A wish is 0 at first, which means "at the first entry" or "yes". */
#ifdef EVENT_IDX
#define wish_on(index) (index)
#define wish_off(index) (((index) + 255) % 256)
#define wished(word, old, new) (load(word) >= (old) && load(word) < (new))
#else
#define wish_on(index) 0
#define wish_off(index) 1
#define wished(word, old, new) (load(word) == 0)
#endif

bool kicked, called; /* The two eventfds. */

active proctype driver()
{
	byte offered, taken;

	do
	:: offered < BUFFERS && offered - taken < RING_SIZE ->
		offered++;
		store(DRIVER, AVAIL, offered);
		fence(DRIVER);
		if
		:: wished(KICK_WISH, offered - 1, offered) -> kicked = true
		:: else
		fi
	:: taken < load(USED) ->
		taken++
	:: taken < offered ->
		store(DRIVER, CALL_WISH, wish_on(taken));
		fence(DRIVER);
		if
		:: load(USED) == taken -> atomic { called -> called = false }
		:: else
		fi;
		store(DRIVER, CALL_WISH, wish_off(taken))
	:: taken == BUFFERS ->
		break
	od
}

inline vring_complete()
{
	before = position;
	position = load(AVAIL);
	store(DEVICE, USED, position);
#ifndef NO_CALL_FENCE
	fence(DEVICE);
#endif
	if
	:: wished(CALL_WISH, before, position) -> called = true
	:: else
	fi
}

inline vring_await_kick()
{
	before = load(AVAIL);
	store(DEVICE, KICK_WISH, wish_on(before));
#ifndef NO_KICK_FENCE
	fence(DEVICE);
#endif
#ifdef NO_SECOND_LOOK
	ready = false
#else
	ready = load(AVAIL) != position
#endif
}

active proctype device()
{
	byte position, before;
	bool ready;

	do
	:: load(AVAIL) != position ->
		vring_complete()
	:: position < BUFFERS ->
		vring_await_kick();
		if
		:: !ready -> atomic { kicked -> kicked = false }
		:: else
		fi;
		store(DEVICE, KICK_WISH, wish_off(position))
	:: position == BUFFERS ->
		break
	od
}

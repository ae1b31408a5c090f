/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A bound on the events that one peer can make the control thread handle, so that it cannot keep
 * other ports waiting. Hold the loop's lock.
 */

#ifndef SLUICE_VHOST_CONTROL_RATE_LIMIT_H
#define SLUICE_VHOST_CONTROL_RATE_LIMIT_H

#include "loop.h"

/* Starting 128 queue pairs takes about 3000 messages. */
#define RATE_LIMIT_EVENTS 5000
#define RATE_LIMIT_PERIOD_MS 100

/* Events in a period that began with the first of them. All zeros has seen none. */
struct period {
	uint64_t end_ms;
	uint32_t events;
};

/* Count an event, which may begin a period of this length. Return the events so far in it. */
uint32_t period_count(struct period *period, uint64_t now_ms, uint32_t length_ms);

/* Set the timer's handler, which should watch the peer's fds again, and zero the rest. */
struct rate_limit {
	/* Armed from the event that reaches the limit to the period's end. */
	struct loop_timer timer;
	struct period period;
};

/* Count an event. Return true if it reaches the limit, and the caller should stop watching. */
bool rate_limit_count(struct rate_limit *limit);

static inline bool
rate_limit_is_reached(const struct rate_limit *limit)
{
	return limit->timer.armed;
}

#endif /* SLUICE_VHOST_CONTROL_RATE_LIMIT_H */

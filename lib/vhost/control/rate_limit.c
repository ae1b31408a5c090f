/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Counting events in periods, each of which begins with its first event. */

#include "rate_limit.h"

bool
rate_limit_count(struct rate_limit *limit)
{
	const uint64_t now = loop_now_ms();

	if (now >= limit->period_end_ms) {
		limit->period_end_ms = now + RATE_LIMIT_PERIOD_MS;
		limit->events = 0;
	}
	if (++limit->events != RATE_LIMIT_EVENTS)
		return false;
	loop_timer_start(&limit->timer, limit->period_end_ms - now);
	return true;
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Counting events in periods, each of which begins with its first event. */

#include "rate_limit.h"

uint32_t
period_count(struct period *period, uint64_t now_ms, uint32_t length_ms)
{
	if (now_ms >= period->end_ms)
		*period = (struct period){.end_ms = now_ms + length_ms};
	return ++period->events;
}

bool
rate_limit_count(struct rate_limit *limit)
{
	const uint64_t now = loop_now_ms();

	if (period_count(&limit->period, now, RATE_LIMIT_PERIOD_MS) != RATE_LIMIT_EVENTS)
		return false;
	loop_timer_start(&limit->timer, limit->period.end_ms - now);
	return true;
}

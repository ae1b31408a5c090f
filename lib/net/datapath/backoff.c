/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "backoff.h"

/* Pauses add latency, so they must gain something. */
#define WORTHWHILE_PERCENT 99
/* The cost of a sample is the cycles that this many of its frames took. */
#define COST_FRAMES 256

static uint64_t
cycles_in(uint64_t nanoseconds)
{
	return rte_get_tsc_hz() / MS_PER_S * nanoseconds / (NS_PER_S / MS_PER_S);
}

static void
end_sample_if_due(struct backoff *backoff, uint64_t now)
{
	const uint64_t elapsed = now - backoff->sample_start;
	const uint32_t frames = RTE_MAX(backoff->frames, (uint32_t)BACKOFF_SAMPLE_FRAMES);
	const bool busy = elapsed / frames < cycles_in(BACKOFF_BUSY_NS);

	if (busy && backoff->frames < frames)
		return;
	if (busy && backoff->was_busy)
		trial_record(&backoff->trial, elapsed * COST_FRAMES / frames, WORTHWHILE_PERCENT);
	backoff->pauses = busy && trial_wants_alternative(&backoff->trial);
	backoff->was_busy = busy;
	backoff->frames = 0;
	backoff->sample_start = now;
}

void
backoff_note_empty(struct backoff *backoff, uint64_t now)
{
	end_sample_if_due(backoff, now);
	/* A pause that brought no frames is not followed by another. */
	backoff->watching = backoff->pauses && backoff->until == 0;
	backoff->until = backoff->watching ? now + cycles_in(BACKOFF_PAUSE_NS) : 0;
}

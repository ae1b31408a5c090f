/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Leaving a busy guest's ring alone for a moment, once it has been emptied.
 *
 * Each look at a ring pulls a cache line from the guest's core, which must then fetch it back to
 * offer more. So where the guest is the slower side, a quick poller makes it slower still. But a
 * guest that waits for replies is only delayed by a pause, and so pauses are made only while a
 * trial shows that they raise the rate. Nobody waits here: a poll during a pause returns at once.
 *
 * Only the queue's owner may call these.
 */

#ifndef SLUICE_NET_BACKOFF_H
#define SLUICE_NET_BACKOFF_H

#include <rte_cycles.h>

#include "trial.h"

#define BACKOFF_PAUSE_NS 8000
/* The rate is measured over this many frames or more, from one empty ring to another. */
#define BACKOFF_SAMPLE_FRAMES 2048
/* A guest whose frames are further apart than this, on average, is not busy. */
#define BACKOFF_BUSY_NS 1000

struct backoff {
	bool watching; /* The next poll must go through backoff_is_pausing() and _note_empty(). */
	bool enabled;
	bool pauses;	 /* In this sample. */
	bool was_busy;	 /* In the last. */
	uint32_t frames; /* In this sample. */
	uint64_t until;	 /* The end of a pause, or 0 if frames have come since the last. */
	uint64_t sample_start;
	struct trial trial;
};

static __rte_always_inline bool
backoff_is_pausing(const struct backoff *backoff)
{
	return backoff->until != 0 && rte_rdtsc() < backoff->until;
}

static __rte_always_inline void
backoff_note_frames(struct backoff *backoff, uint16_t count)
{
	backoff->frames += count;
	backoff->until = 0;
	backoff->watching =
		backoff->pauses || (backoff->frames >= BACKOFF_SAMPLE_FRAMES && backoff->enabled);
}

/* A poll found the ring empty, at this TSC value. */
void backoff_note_empty(struct backoff *backoff, uint64_t now);

#endif /* SLUICE_NET_BACKOFF_H */

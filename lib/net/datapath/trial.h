/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Choosing between the usual way to do something and an alternative, by measuring both.
 *
 * Which is quicker can depend on the CPU, on the guest, and on where the two run at the moment. So
 * work is done in samples, and now and then one is done the other way and compared with the last.
 */

#ifndef SLUICE_NET_TRIAL_H
#define SLUICE_NET_TRIAL_H

#include <stdbool.h>
#include <stdint.h>

#define TRIAL_INTERVAL 40
/* Comparisons are noisy, so it takes a few to change the choice. */
#define TRIAL_MAX_VOTES 3

/* All zeros has chosen the usual way. */
struct trial {
	uint8_t votes;	 /* For the alternative. */
	uint8_t samples; /* Since the last comparison. */
	uint32_t last_cost;
};

static inline bool
trial_has_chosen_alternative(const struct trial *trial)
{
	return trial->votes > TRIAL_MAX_VOTES / 2;
}

/* How to do the next sample. */
static inline bool
trial_wants_alternative(const struct trial *trial)
{
	return trial_has_chosen_alternative(trial) != (trial->samples == TRIAL_INTERVAL);
}

/* Report its cost. The alternative wins if it costs less than `percent` of the usual way. */
static inline void
trial_record(struct trial *trial, uint32_t cost, uint64_t percent)
{
	if (trial->samples < TRIAL_INTERVAL) {
		trial->samples++;
		trial->last_cost = cost;
		return;
	}

	const bool chosen = trial_has_chosen_alternative(trial);
	const uint64_t alternative = chosen ? trial->last_cost : cost;
	const uint64_t usual = chosen ? cost : trial->last_cost;

	if (alternative * 100 < usual * percent)
		trial->votes += trial->votes < TRIAL_MAX_VOTES;
	else
		trial->votes -= trial->votes > 0;
	trial->samples = 0;
}

#endif /* SLUICE_NET_TRIAL_H */

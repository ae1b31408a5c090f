/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * What a frame of a DPDK guest costs the switch core.
 *
 * In a plain loop on two CPUs the guest sets the pace and hides the back end's cost. A real switch
 * core serves many guests and finds their rings full. This method recreates that: it lets the
 * guests catch up, then times a few bursts, each sent back to the queue that it came from.
 */

#include <stdio.h>

#include "clock.h"
#include "guest_core.h"
#include "method.h"

enum {
	BURSTS_PER_VISIT = 8,
	CATCH_UP_US = 150,
	/* Enough to go once through a guest's buffers, which the other rivals' turns have evicted.
	 */
	VISITS_PER_PAIR = 8,
	MIN_TIMED_VISITS = 48,
};

static void
connect_guests(struct rival *rival)
{
	if (rival->options->virtio_user == NULL) {
		rival_connect_pollers(rival);
		return;
	}
	rival_connect_virtio_user(rival, 0);
	rival_fill_loop(rival);
}

/* The guests' own time is that of their polls that found frames. */
static void
run_guests(void *arg)
{
	struct rival *rival = arg;
	const uint16_t count = rival->pair_count;

	rival->guest_cycles = rival->guest_frames = 0;
	for (uint16_t i = 0; !guest_core_stopping(); i = i + 1 < count ? i + 1 : 0) {
		const uint64_t start = rte_rdtsc();
		const unsigned int frames = rival->pollers[i] != NULL ?
						    poller_run(rival->pollers[i]) :
						    reflect(&rival->front[i]);

		if (frames != 0) {
			rival->guest_cycles += rte_rdtsc() - start;
			rival->guest_frames += frames;
		}
	}
}

/* Successive bursts take every queue pair in turn. Returns the cycles, and adds to `frames`. */
static uint64_t
visit(struct rival *rival, uint64_t *frames)
{
	rte_delay_us_block(CATCH_UP_US);

	const uint64_t start = rte_rdtsc_precise();

	for (int i = 0; i < BURSTS_PER_VISIT; i++) {
		*frames += reflect(&rival->back[rival->next_pair]);
		if (++rival->next_pair == rival->pair_count)
			rival->next_pair = 0;
	}
	return rte_rdtsc_precise() - start;
}

static void
take_turn(struct rival *rival)
{
	const int untimed_visits = VISITS_PER_PAIR * (rival->pair_count + 1);
	const int visits = RTE_MAX(untimed_visits, (int)MIN_TIMED_VISITS);
	uint64_t cycles = 0, frames = 0;

	guest_core_start(run_guests, rival);
	for (int i = 0; i < untimed_visits; i++)
		visit(rival, &frames);
	frames = 0;
	for (int i = 0; i < visits; i++)
		cycles += visit(rival, &frames);
	guest_core_stop();
	rival_check_loss(rival);

	/* With a fill below 1, the guests did not keep ahead and the cost includes short bursts. */
	printf("turn core_mpps=%.4f guest_ns=%.2f fill=%.3f\n", mpps(cycles, frames),
	       ns_each(rival->guest_cycles, rival->guest_frames),
	       (double)frames / (visits * BURSTS_PER_VISIT * BURST));
}

const struct method core_method = {"core", connect_guests, take_turn};

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Frames per second from end to end, with DPDK's virtio driver as the guest and both cores running
 * flat out. The slower side sets the rate, and that is often the guest.
 */

#include <stdio.h>

#include "clock.h"
#include "guest_core.h"
#include "method.h"

#define SETTLE_SECONDS 0.002
#define TURN_SECONDS 0.008

enum {
	POLLS_PER_CLOCK_READ = 16
};

enum role {
	REFLECT,
	GENERATE,
	CONSUME
};

struct side {
	enum role role;
	struct queue_pair *pair;
	uint16_t frame_size;
};

static uint16_t
play(struct side side)
{
	if (side.role == REFLECT)
		return reflect(side.pair);
	return side.role == GENERATE ? generate(side.pair, side.frame_size) : consume(side.pair);
}

static void
run_guest(void *arg)
{
	/* A copy, since the original is on the other lcore's stack. */
	const struct side guest = *(struct side *)arg;

	while (!guest_core_stopping())
		play(guest);
}

static double
mpps_over(struct side back_end, double seconds)
{
	const uint64_t start = rte_rdtsc(), end = tsc_after(seconds);
	uint64_t frames = 0;

	while (rte_rdtsc() < end)
		for (int i = 0; i < POLLS_PER_CLOCK_READ; i++)
			frames += play(back_end);
	return mpps(rte_rdtsc() - start, frames);
}

static void
take_turn(struct rival *rival, enum role back_end_role, enum role guest_role)
{
	struct side back_end = {back_end_role, &rival->back[0], rival->options->size};
	struct side guest = {guest_role, &rival->front[0], rival->options->size};

	guest_core_start(run_guest, &guest);
	mpps_over(back_end, SETTLE_SECONDS);

	const double rate = mpps_over(back_end, TURN_SECONDS);

	guest_core_stop();
	rival_check_loss(rival);
	printf("turn mpps=%.4f\n", rate);
}

static void
connect_one_way(struct rival *rival)
{
	rival_connect_virtio_user(rival, rival->options->size);
}

static void
connect_loop(struct rival *rival)
{
	connect_one_way(rival);
	rival_fill_loop(rival);
}

static void
loop_turn(struct rival *rival)
{
	take_turn(rival, REFLECT, REFLECT);
}

static void
dequeue_turn(struct rival *rival)
{
	take_turn(rival, CONSUME, GENERATE);
}

static void
enqueue_turn(struct rival *rival)
{
	take_turn(rival, GENERATE, CONSUME);
}

const struct method loop_method = {"loop", connect_loop, loop_turn};
const struct method dequeue_method = {"dequeue", connect_one_way, dequeue_turn};
const struct method enqueue_method = {"enqueue", connect_one_way, enqueue_turn};

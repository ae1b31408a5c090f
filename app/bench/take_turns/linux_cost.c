/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * What a frame of a Linux guest costs the switch core, and what it costs the guest.
 *
 * The two cores work in alternation, so each finds the other's data in the other's cache. The
 * guest sends a batch and goes idle. The switch core returns the batch, and interrupts the guest.
 */

#include <err.h>
#include <stdio.h>
#include <stdlib.h>

#include "clock.h"
#include "guest_core.h"
#include "method.h"

enum {
	VISITS = 60,
	MAX_POLLS = 1 << 26,
};

static void
run_guest(void *arg)
{
	struct rival *rival = arg;
	const uint64_t start = rte_rdtsc_precise();

	linux_guest_run(rival->linux_guest);
	rival->guest_cycles += rte_rdtsc_precise() - start;
}

/* Return the cycles that it takes to send one batch back. */
static uint64_t
visit(struct queue_pair *pair, uint32_t batch)
{
	const uint64_t start = rte_rdtsc_precise();

	for (uint32_t sent = 0, polls = 0; sent < batch; sent += reflect(pair))
		if (++polls == MAX_POLLS)
			errx(EXIT_FAILURE, "port %u lost frames", pair->port);
	/* With zero copy, the guest's buffers go back at the next poll. */
	reflect(pair);
	return rte_rdtsc_precise() - start;
}

static void
take_turn(struct rival *rival)
{
	const uint32_t batch = rival->options->waiting;
	uint64_t cycles = 0;

	rival->guest_cycles = 0;
	for (int i = 0; i < VISITS; i++) {
		guest_core_start(run_guest, rival);
		guest_core_wait();
		cycles += visit(&rival->back[0], batch);
	}
	printf("turn ns=%.2f guest_ns=%.2f\n", ns_each(cycles, VISITS * batch),
	       ns_each(rival->guest_cycles, VISITS * batch));
}

const struct method linux_method = {"linux", rival_connect_linux, take_turn};

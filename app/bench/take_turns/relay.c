/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * What a byte costs the switch core between two real guests, which run in other processes.
 *
 * Only polls that moved frames are counted, since an emulated guest leaves the core idle for most
 * of the time. TCP would take a pause for congestion, so every rival is served all the time and in
 * the same way, and a turn only says whose polls are counted.
 */

#include <stdio.h>

#include "clock.h"
#include "guest_core.h"
#include "method.h"

#define TURN_SECONDS 0.1

enum {
	GUESTS = 2
};

struct totals {
	uint64_t cycles, bytes;
};

static struct rival *served[MAX_RIVALS];
static unsigned int served_count;

static void
listen_for_guests(struct rival *rival)
{
	rival_listen(rival, GUESTS);
	served[served_count++] = rival;
}

static void
poll_guests(struct rival *rival, struct totals *totals)
{
	for (int from = 0; from < GUESTS; from++) {
		const uint64_t start = rte_rdtsc_precise();
		uint64_t bytes = 0;

		if (forward(&rival->back[from], &rival->back[!from], false, &bytes) != 0) {
			totals->cycles += rte_rdtsc_precise() - start;
			totals->bytes += bytes;
		}
	}
}

static void
take_turn(struct rival *rival)
{
	struct totals own = {0}, others = {0};

	/* The emulators need that CPU. */
	guest_core_sleep();
	for (const uint64_t end = tsc_after(TURN_SECONDS); rte_rdtsc() < end;)
		for (unsigned int i = 0; i < served_count; i++)
			poll_guests(served[i], served[i] == rival ? &own : &others);
	guest_core_wake();
	printf("turn cycles_per_byte=%.4f mbit=%.1f\n",
	       own.bytes != 0 ? (double)own.cycles / (double)own.bytes : 0,
	       (double)own.bytes * 8 / 1e6 / TURN_SECONDS);
}

const struct method relay_method = {"relay", listen_for_guests, take_turn};

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include <linux/membarrier.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include <rte_pause.h>

#include "gate.h"

/* About as long as the longest ordinary burst. */
#define SPINS_BEFORE_SLEEPING 2000

/* GATE_CLOSED until the first gate opens. Under the loop's lock. */
static enum gate_state open_state;

void
gate_use_fences(void)
{
	open_state = GATE_OPEN_FENCED;
}

static bool
membarrier(int command)
{
	return syscall(SYS_membarrier, command, 0, 0) == 0;
}

bool
gate_enter_fenced(struct gate *gate)
{
	/* These two are sequentially consistent, like gate_pause() and gate_await_idle(). */
	gate->busy = true;
	if (gate->state == GATE_OPEN_FENCED)
		return true;
	gate_leave(gate);
	return false;
}

bool
gate_begin_looking(struct gate *gate)
{
	if (gate_state(gate) < GATE_OPEN)
		return false;
	/* Sequentially consistent, as above. */
	gate->onlookers++;
	if (gate->state >= GATE_OPEN)
		return true;
	gate_end_looking(gate);
	return false;
}

void
gate_end_looking(struct gate *gate)
{
	gate->onlookers--;
}

bool
gate_pause(struct gate *gate)
{
	if (gate_state(gate) < GATE_OPEN)
		return false;
	gate->state = GATE_PAUSED;
	return true;
}

static void
nap(void)
{
	nanosleep(&(struct timespec){.tv_nsec = 10000}, NULL);
}

void
gate_synchronize(void)
{
	/* Once registered, the call fails only for a passing lack of kernel memory. */
	while (open_state == GATE_OPEN && !membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED))
		nap();
}

void
gate_await_idle(const struct gate *gate)
{
	for (unsigned int spins = 0; gate->busy || gate->onlookers > 0; spins++) {
		/* We may have taken the polling thread's own CPU from it in mid-burst. */
		if (spins < SPINS_BEFORE_SLEEPING)
			rte_pause();
		else
			nap();
	}
}

void
gate_open(struct gate *gate)
{
	if (open_state == GATE_CLOSED)
		open_state = membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED) ?
				     GATE_OPEN :
				     GATE_OPEN_FENCED;
	gate->state = open_state;
}

void
gate_close(struct gate *gate)
{
	gate->state = GATE_CLOSED;
}

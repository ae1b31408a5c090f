/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "main_loop.h"

#include <poll.h>
#include <sys/eventfd.h>
#include <time.h>
#include <unistd.h>

#include "common/wakeup.h"
#include "datapath/forwarding.h"
#include "monitor.h"
#include "prompt.h"

enum {
	TICK_MS = 100,
	/* Guests cause wake-ups, so this bounds the work that they can give this thread. */
	WAKE_GAP_MS = 5,
};

static uint64_t
now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

/* Wait for something to do, and deal with typing. Return whether we were woken. */
static bool
wait_for_events(bool interactive, bool wakeable)
{
	struct pollfd fds[] = {
		{.fd = interactive ? STDIN_FILENO : -1, .events = POLLIN},
		{.fd = wakeable ? wakeup_fd() : -1, .events = POLLIN},
	};
	eventfd_t count;

	if (poll(fds, RTE_DIM(fds), wakeable ? TICK_MS : WAKE_GAP_MS) <= 0)
		return false;
	if (fds[0].revents != 0)
		prompt_read();
	return fds[1].revents != 0 && eventfd_read(wakeup_fd(), &count) == 0;
}

int
main_loop_run(bool interactive, unsigned int stats_period)
{
	uint64_t last_stats = now_ms();
	bool woken = false;

	if (interactive && prompt_open() != 0)
		return -1;
	if (stats_period != 0)
		monitor_start();
	while (!quit_requested()) {
		uint64_t now;

		woken = wait_for_events(interactive, !woken);
		now = now_ms();
		forwarding_update(now / 1000);
		if (stats_period != 0 && now - last_stats >= stats_period * UINT64_C(1000)) {
			monitor_print(!interactive && isatty(STDOUT_FILENO));
			last_stats = now;
		}
	}
	if (interactive)
		prompt_close();
	return 0;
}

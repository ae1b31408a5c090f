/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "control.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/eventfd.h>
#include <time.h>
#include <unistd.h>

#include "forward.h"
#include "monitor.h"
#include "prompt.h"
#include "report.h"

enum {
	TICK_MS = 100,
	/* Guests cause wake-ups, so this bounds the work that they can give this thread. */
	WAKE_GAP_MS = 5,
};

static int wake_fd = -1;
static int null_fd = -1;
static atomic_bool quitting;

/* Output that nobody reads must not hold up the exit, so it is discarded from here on. */
static void
on_signal(int number __rte_unused)
{
	const int saved_errno = errno;

	quitting = true;
	for (int fd = STDOUT_FILENO; fd <= STDERR_FILENO; fd++) {
		if (poll(&(struct pollfd){.fd = fd, .events = POLLOUT}, 1, 0) == 0)
			dup2(null_fd, fd);
	}
	control_wake();
	errno = saved_errno;
}

int
control_init(void)
{
	const struct sigaction action = {.sa_handler = on_signal};
	struct sigaction hangup;

	wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	null_fd = open("/dev/null", O_WRONLY | O_CLOEXEC);
	if (wake_fd < 0)
		return fail("cannot create an event descriptor: %s", strerror(errno));
	signal(SIGPIPE, SIG_IGN);
	sigaction(SIGTERM, &action, NULL);
	sigaction(SIGINT, &action, NULL);
	/* Under nohup it is ignored, and stays so. */
	if (sigaction(SIGHUP, NULL, &hangup) == 0 && hangup.sa_handler != SIG_IGN)
		sigaction(SIGHUP, &action, NULL);
	return 0;
}

void
control_quit(void)
{
	quitting = true;
}

bool
control_quitting(void)
{
	return quitting;
}

void
control_wake(void)
{
	eventfd_write(wake_fd, 1);
}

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
		{.fd = wakeable ? wake_fd : -1, .events = POLLIN},
	};
	eventfd_t count;

	if (poll(fds, RTE_DIM(fds), wakeable ? TICK_MS : WAKE_GAP_MS) <= 0)
		return false;
	if (fds[0].revents != 0)
		prompt_read();
	return fds[1].revents != 0 && eventfd_read(wake_fd, &count) == 0;
}

int
control_run(bool interactive, unsigned int stats_period)
{
	uint64_t last_stats = now_ms();
	bool woken = false;

	if (interactive && prompt_open() != 0)
		return -1;
	if (stats_period != 0)
		monitor_start();
	while (!quitting) {
		uint64_t now;

		woken = wait_for_events(interactive, !woken);
		now = now_ms();
		forward_update(now / 1000);
		if (stats_period != 0 && now - last_stats >= stats_period * UINT64_C(1000)) {
			monitor_print(!interactive && isatty(STDOUT_FILENO));
			last_stats = now;
		}
	}
	if (interactive)
		prompt_close();
	return 0;
}

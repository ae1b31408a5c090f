/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "wakeup.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <rte_common.h>

#include "report.h"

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
	wake_main_thread();
	errno = saved_errno;
}

int
wakeup_init(void)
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
request_quit(void)
{
	quitting = true;
}

bool
quit_requested(void)
{
	return quitting;
}

void
wake_main_thread(void)
{
	eventfd_write(wake_fd, 1);
}

int
wakeup_fd(void)
{
	return wake_fd;
}

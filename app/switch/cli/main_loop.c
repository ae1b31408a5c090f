/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "main_loop.h"

#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/wakeup.h"
#include "control_socket.h"
#include "datapath/forwarding.h"
#include "metrics.h"
#include "monitor.h"
#include "prompt.h"

enum {
	TICK_MS = 100,
	/* Guests cause wake-ups, so this bounds the work that they can give this thread. */
	WAKE_GAP_MS = 5,
};

/* Tell systemd, if it asks, that the sockets are there; see sd_notify(3). */
static void
announce_readiness(void)
{
	static const char message[] = "READY=1";
	const char *path = getenv("NOTIFY_SOCKET");
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	int fd;

	if (path == NULL || strlen(path) >= sizeof(address.sun_path))
		return;
	fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (fd < 0)
		return;
	memcpy(address.sun_path, path, strlen(path));
	if (path[0] == '@')
		address.sun_path[0] = '\0';
	sendto(fd, message, strlen(message), MSG_DONTWAIT, (const struct sockaddr *)&address,
	       offsetof(struct sockaddr_un, sun_path) + strlen(path));
	close(fd);
}

/* Wait for something to do, and run the commands that have come. Return whether we were woken. */
static bool
wait_for_events(bool interactive, bool wakeable)
{
	struct pollfd fds[2 + CONTROL_POLL_FDS] = {
		{.fd = interactive ? STDIN_FILENO : -1, .events = POLLIN},
		{.fd = wakeable ? wakeup_fd() : -1, .events = POLLIN},
	};
	eventfd_t count;
	int ready;

	control_socket_prepare(fds + 2);
	metrics_allow_telemetry(true);
	ready = poll(fds, RTE_DIM(fds), wakeable ? TICK_MS : WAKE_GAP_MS);
	metrics_allow_telemetry(false);
	if (ready <= 0)
		return false;
	if (fds[0].revents != 0)
		prompt_read();
	control_socket_serve(fds + 2);
	return fds[1].revents != 0 && eventfd_read(wakeup_fd(), &count) == 0;
}

int
main_loop_run(bool interactive, unsigned int stats_period)
{
	uint64_t last_stats = monotonic_ms();
	bool woken = false;

	announce_readiness();
	if (interactive)
		prompt_open();
	if (stats_period != 0)
		monitor_start();
	while (!quit_requested()) {
		uint64_t now;

		woken = wait_for_events(interactive, !woken);
		now = monotonic_ms();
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

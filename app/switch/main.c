/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* sluice-switch: a switch between vhost-user guests and other DPDK ports, driven like testpmd. */

#include <stdlib.h>

#include <rte_eal.h>

#include "cli/control_socket.h"
#include "cli/launch.h"
#include "cli/main_loop.h"
#include "cli/metrics.h"
#include "cli/stats.h"
#include "common/report.h"
#include "common/wakeup.h"
#include "datapath/capture.h"
#include "datapath/forwarding.h"
#include "ports/lifecycle.h"

static int
run(const struct options *options)
{
	metrics_init();
	/* First, so that a second switch is turned away before it touches a guest's socket. */
	if (options->control != NULL && !settings.dry_run &&
	    control_socket_open(options->control, options->control_mode, options->control_group) !=
		    0)
		return -1;
	if (launch_ports(options) != 0 || launch_commands(options) != 0)
		return -1;
	if (settings.dry_run || quit_requested())
		return 0;
	if ((!options->interactive || options->auto_start || options->tx_first) &&
	    !forwarding_running())
		forwarding_start(options->tx_first ? 1 : 0);
	return main_loop_run(options->interactive, options->stats_period);
}

static void
shut_down(void)
{
	const bool was_running = forwarding_running();

	control_socket_close();
	forwarding_stop();
	if (was_running)
		stats_show_forwarding();
	capture_close();
	ports_close();
	rte_eal_cleanup();
}

int
main(int argc, char **argv)
{
	struct options options;
	enum options_result parsed;
	int rc;

	report_init();
	parsed = options_parse(argc, argv, &options);
	if (parsed != OPTIONS_RUN)
		return parsed == OPTIONS_ANSWERED ? EXIT_SUCCESS : EXIT_FAILURE;
	if (launch_process(&options) != 0 || wakeup_init() != 0 || launch_eal(&options) != 0)
		return EXIT_FAILURE;
	rc = run(&options);
	shut_down();
	return rc == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

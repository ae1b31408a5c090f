/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* sluice-switch: a switch between vhost-user guests and other DPDK ports, driven like testpmd. */

#include <stdio.h>
#include <stdlib.h>

#include <rte_eal.h>
#include <rte_lcore.h>

#include "cli/command_file.h"
#include "cli/launch.h"
#include "cli/main_loop.h"
#include "cli/stats.h"
#include "common/grace.h"
#include "common/report.h"
#include "common/wakeup.h"
#include "datapath/core.h"
#include "datapath/forwarding.h"
#include "modes/fdb.h"

static int
set_up(const struct options *options)
{
	if (rte_eal_process_type() != RTE_PROC_PRIMARY)
		return fail("the switch must be a primary process");
	if (rte_lcore_count() <= settings.cores)
		return fail("%u forwarding cores and the main one need %u lcores, and EAL has %u; "
			    "--lcores can put several on one CPU",
			    settings.cores, settings.cores + 1, rte_lcore_count());
	if (grace_init() != 0 || fdb_init() != 0 || launch_devices(options) != 0 ||
	    ports_start() != 0 || cores_init() != 0)
		return -1;
	forwarding_resume();
	return 0;
}

static int
run(const struct options *options)
{
	const bool start = !options->interactive || options->auto_start || options->tx_first;

	if (options->command_file != NULL && command_file_run(options->command_file) != 0)
		return -1;
	if (quit_requested())
		return 0;
	if (ports_attached == 0 && !options->interactive)
		return fail("there are no ports; give --socket-path=PATH for each guest, or see "
			    "--help");
	if (settings.vmdq_uplink != NO_PORT &&
	    (ports_attached & port_bit(settings.vmdq_uplink)) == 0)
		return fail("--vmdq-uplink: there is no port %u", settings.vmdq_uplink);
	if (start && !forwarding_running())
		forwarding_start(options->tx_first ? 1 : 0);
	return main_loop_run(options->interactive, options->stats_period);
}

int
main(int argc, char **argv)
{
	struct options options;
	enum options_result parsed;
	bool was_running;
	int rc;

	setlinebuf(stdout);
	parsed = options_parse(argc, argv, &options);
	if (parsed != OPTIONS_RUN)
		return parsed == OPTIONS_ANSWERED ? EXIT_SUCCESS : EXIT_FAILURE;
	if (launch_process(&options) != 0 || wakeup_init() != 0 || launch_eal(&options) != 0)
		return EXIT_FAILURE;
	rc = set_up(&options) == 0 ? run(&options) : -1;
	was_running = forwarding_running();
	forwarding_stop();
	if (was_running)
		stats_show_forwarding();
	ports_close();
	rte_eal_cleanup();
	return rc == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

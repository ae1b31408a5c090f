/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* sluice-switch: a switch between vhost-user guests and other DPDK ports, driven like testpmd. */

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include <rte_eal.h>
#include <rte_lcore.h>

#include "control.h"
#include "core.h"
#include "fdb.h"
#include "forward.h"
#include "launch.h"
#include "report.h"
#include "script.h"
#include "stats.h"

/* A closed standard stream would lend its number to a guest's socket. */
static void
fill_standard_streams(void)
{
	int fd;

	do
		fd = open("/dev/null", O_RDWR);
	while (fd >= 0 && fd <= STDERR_FILENO);
	if (fd >= 0)
		close(fd);
}

/* Each guest brings up to three descriptors a ring, and the usual soft limit is 1024. */
static void
raise_descriptor_limit(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
		limit.rlim_cur = limit.rlim_max;
		setrlimit(RLIMIT_NOFILE, &limit);
	}
}

/* This must precede every open(), which could take the number of a descriptor that is missing. */
static int
check_inherited_fds(const struct options *options)
{
	for (unsigned int i = 0; i < options->device_count; i++) {
		const struct device_option *device = &options->devices[i];

		if (device->kind == DEVICE_FD &&
		    fcntl((int)strtol(device->value, NULL, 10), F_GETFD) < 0)
			return fail("--fd: descriptor %s is not open", device->value);
	}
	return 0;
}

static int
set_up(const struct options *options)
{
	if (rte_eal_process_type() != RTE_PROC_PRIMARY)
		return fail("the switch must be a primary process");
	if (rte_lcore_count() <= settings.cores)
		return fail("%u forwarding cores and the main one need %u lcores, and EAL has %u; "
			    "--lcores can put several on one CPU",
			    settings.cores, settings.cores + 1, rte_lcore_count());
	if (fdb_init() != 0 || launch_devices(options) != 0 || ports_start() != 0 ||
	    cores_init() != 0)
		return -1;
	forward_resume();
	return 0;
}

static int
run(const struct options *options)
{
	const bool start = !options->interactive || options->auto_start || options->tx_first;

	if (options->command_file != NULL && script_run(options->command_file) != 0)
		return -1;
	if (control_quitting())
		return 0;
	if (ports_attached == 0 && !options->interactive)
		return fail("there are no ports; give --socket-path=PATH for each guest, or see "
			    "--help");
	if (settings.vmdq_uplink != NO_PORT &&
	    (ports_attached & port_bit(settings.vmdq_uplink)) == 0)
		return fail("--vmdq-uplink: there is no port %u", settings.vmdq_uplink);
	if (start && !forward_running())
		forward_start(options->tx_first ? 1 : 0);
	return control_run(options->interactive, options->stats_period);
}

int
main(int argc, char **argv)
{
	struct options options;
	enum options_result parsed;
	bool was_running;
	int rc;

	fill_standard_streams();
	setlinebuf(stdout);
	parsed = options_parse(argc, argv, &options);
	if (parsed != OPTIONS_RUN)
		return parsed == OPTIONS_ANSWERED ? EXIT_SUCCESS : EXIT_FAILURE;
	raise_descriptor_limit();
	if (check_inherited_fds(&options) != 0 || control_init() != 0 || launch_eal(&options) != 0)
		return EXIT_FAILURE;
	rc = set_up(&options) == 0 ? run(&options) : -1;
	was_running = forward_running();
	forward_stop();
	if (was_running)
		stats_show_forwarding();
	ports_close();
	rte_eal_cleanup();
	return rc == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

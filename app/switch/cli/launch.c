/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "launch.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_lcore.h>

#include "command_file.h"
#include "common/grace.h"
#include "common/report.h"
#include "common/wakeup.h"
#include "datapath/forwarding.h"
#include "datapath/tx_queue.h"
#include "hotplug.h"
#include "modes/fdb.h"
#include "port_commands.h"
#include "ports/lifecycle.h"
#include "ports/mbufs.h"
#include "save.h"

/* Memory for all but the mbufs and the forwarding table. Pages that stay unused cost nothing. */
#define BASE_MEGABYTES 192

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

		if (device->kind == ORIGIN_FD &&
		    fcntl((int)strtol(device->value, NULL, 10), F_GETFD) < 0)
			return fail("--fd: descriptor %s is not open", device->value);
	}
	return 0;
}

int
launch_process(const struct options *options)
{
	if (check_inherited_fds(options) != 0)
		return -1;
	fill_standard_streams();
	raise_descriptor_limit();
	return 0;
}

/* Every lcore may run on any CPU that the process may, so that two switches never pile up. */
static int
describe_lcores(char *text, size_t size)
{
	size_t length = snprintf(text, size, "--lcores=(0-%u)@", settings.cores);
	char separator = '(';
	cpu_set_t allowed;

	if (sched_getaffinity(0, sizeof(allowed), &allowed) != 0)
		return fail("cannot read the CPU affinity: %s; give EAL options", strerror(errno));
	/* Some releases of EAL refuse a CPU beyond their number of lcores. */
	for (int cpu = 0; cpu < RTE_MIN(CPU_SETSIZE, RTE_MAX_LCORE); cpu++) {
		if (!CPU_ISSET(cpu, &allowed))
			continue;
		length += snprintf(text + length, size - length, "%c%d", separator, cpu);
		separator = ',';
	}
	snprintf(text + length, size - length, ")");
	return 0;
}

static unsigned int
megabytes_wanted(void)
{
	/* An mbuf takes a whole page when there are no huge ones. */
	const uint64_t mbufs = mbufs_wanted(settings.cores, 0) * UINT64_C(4096);
	const uint64_t table = (uint64_t)MAX_PORTS * settings.fdb_limit * 128;
	const uint64_t queues =
		(uint64_t)MAX_PORTS * (settings.rx_queues + settings.tx_queues + 8) * 8192;

	return BASE_MEGABYTES + ((mbufs + table + queues) >> 20);
}

static int
init_eal(int count, char **given)
{
	/* EAL reorders and overwrites the array that it is given. */
	char *arguments[count + 1];
	int used;

	memcpy(arguments, given, count * sizeof(*arguments));
	arguments[count] = NULL;
	used = rte_eal_init(count, arguments);
	if (used < 0)
		return fail("cannot initialise EAL: %s; its own messages are above",
			    rte_strerror(rte_errno));
	if (used < count - 1)
		return fail("unexpected argument '%s'; see --help", arguments[used + 1]);
	return 0;
}

static int
init_default_eal(char *program, bool telemetry)
{
	static char fixed[][32] = {
		"--no-huge",
		"--no-shconf",
		"--no-pci",
		"--iova-mode=va",
		"--log-level=lib.eal:warning",
		"--no-telemetry",
	};
	char lcores[32 + RTE_MAX_LCORE * sizeof(",9999")], memory[32];
	char *arguments[3 + RTE_DIM(fixed)] = {program, lcores, memory};

	if (describe_lcores(lcores, sizeof(lcores)) != 0)
		return -1;
	snprintf(memory, sizeof(memory), "-m%u", megabytes_wanted());
	for (size_t i = 0; i < RTE_DIM(fixed); i++)
		arguments[3 + i] = fixed[i];
	/* Telemetry's is the last. */
	return init_eal(RTE_DIM(arguments) - telemetry, arguments);
}

int
launch_eal(const struct options *options)
{
	/* A dry run must leave the NICs and huge pages to the switch that may be running. */
	if (settings.dry_run) {
		settings.lcores_unknown = options->eal_count > 1;
		report_redirect(fopen("/dev/null", "we"), NULL);
	}
	if (options->eal_count == 1 || settings.dry_run)
		return init_default_eal(options->eal_arguments[0],
					options->telemetry && !settings.dry_run);
	return init_eal(options->eal_count, options->eal_arguments);
}

/* The value of the option in `word`, if it is this one in any of its spellings. */
static const char *
value_of(const char *word, const char *next, const char *option)
{
	const size_t length = strlen(option);

	if (word == NULL || strncmp(word, option, length) != 0)
		return NULL;
	return word[length] == '\0' ? next : word + length + (word[length] == '=');
}

/*
 * For a dry run: a port for each device that EAL's options name, in the order that EAL probes them.
 */
static int
create_named_devices(const struct options *options)
{
	static const char *const names[] = {"-a", "--allow", "--vdev"};
	struct port_request request = {.origin = ORIGIN_DEVICE, .number = NO_PORT};

	for (size_t n = 0; n < RTE_DIM(names); n++) {
		for (int i = 1; i < options->eal_count; i++) {
			request.text = value_of(options->eal_arguments[i],
						options->eal_arguments[i + 1], names[n]);
			if (request.text != NULL &&
			    ports_create(&request, &(struct port_set){0}) != 0)
				return -1;
		}
	}
	return 0;
}

/* Guests are ethdev ports too if all can be. Otherwise none is, which leaves those for NICs. */
static int
create_own_devices(const struct options *options)
{
	const bool all_fit = rte_eth_dev_count_total() + options->device_count <= RTE_MAX_ETHPORTS;

	for (unsigned int i = 0; i < options->device_count; i++) {
		const struct device_option *device = &options->devices[i];
		const bool connect = options->client && device->kind != ORIGIN_UPLINK &&
				     find_argument(device->value, "client=") == NULL;
		char text[PATH_MAX];
		const struct port_request request = {.origin = device->kind,
						     .text = text,
						     .number = NO_PORT,
						     .with_ethdev = all_fit};

		snprintf(text, sizeof(text), "%s%s", device->value, connect ? ",client=1" : "");
		if (ports_create(&request, &(struct port_set){0}) != 0)
			return -1;
	}
	return 0;
}

int
launch_ports(const struct options *options)
{
	if (rte_eal_process_type() != RTE_PROC_PRIMARY)
		return fail("the switch must be a primary process");
	if (rte_lcore_count() <= settings.cores)
		return fail("%u forwarding cores and the main one need %u lcores, and EAL has %u; "
			    "--lcores can put several on one CPU",
			    settings.cores, settings.cores + 1, rte_lcore_count());
	if (grace_init() != 0 ||
	    (settings.dry_run ? create_named_devices(options) : ports_create_from_eal()) != 0 ||
	    create_own_devices(options) != 0 || fdb_reserve(port_set_count(&ports_open)) != 0 ||
	    mbufs_create(ports_wanted_mbufs()) != 0 || cores_init() != 0)
		return -1;
	tx_queues_init();
	if (hotplug_attach(ports_open, NULL) != 0 ||
	    (options->port_mask != NULL && choose_port_mask(options->port_mask) != 0))
		return -1;
	return options->port_list != NULL ? choose_port_list(options->port_list) : 0;
}

/* A `start` in either file must not let frames through before the saved VLANs apply. */
static int
run_files(const char *first, const char *saved)
{
	/* Nothing has been saved before the first start. */
	const bool restore = saved != NULL && (access(saved, F_OK) == 0 || errno != ENOENT);

	save_note_settings();
	if (restore)
		forwarding_hold(true);
	if (first != NULL && command_file_run(first) != 0)
		return -1;
	save_note_ports();
	if (!restore)
		return 0;
	settings.restoring = true;
	if (command_file_run(saved) != 0)
		return -1;
	settings.restoring = false;
	forwarding_hold(false);
	return 0;
}

int
launch_commands(const struct options *options)
{
	if (run_files(options->command_file, settings.config_file) != 0)
		return -1;
	if (quit_requested())
		return 0;
	if (port_set_count(&ports_attached) == 0 && !options->interactive &&
	    options->control == NULL && !settings.dry_run)
		return fail(
			"there are no ports; give --socket-path=PATH for each guest, or see --help");
	if (settings.vmdq_uplink != NO_PORT && !port_set_has(&ports_attached, settings.vmdq_uplink))
		return fail("--vmdq-uplink: there is no port %u", settings.vmdq_uplink);
	return 0;
}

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

#include <rte_dev.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_ethdev.h>
#include <rte_lcore.h>
#include <rte_log.h>

#include "common/report.h"
#include "ports/af_packet.h"
#include "ports/mbufs.h"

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

		if (device->kind == DEVICE_FD &&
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
	const uint64_t queues = (uint64_t)MAX_PORTS * settings.rx_queues * 8192;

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
init_default_eal(char *program)
{
	static char fixed[][32] = {
		"--no-huge",	  "--no-shconf",    "--no-pci",
		"--no-telemetry", "--iova-mode=va", "--log-level=lib.eal:warning",
	};
	char lcores[32 + RTE_MAX_LCORE * sizeof(",9999")], memory[32];
	char *arguments[3 + RTE_DIM(fixed)] = {program, lcores, memory};

	if (describe_lcores(lcores, sizeof(lcores)) != 0)
		return -1;
	snprintf(memory, sizeof(memory), "-m%u", megabytes_wanted());
	for (size_t i = 0; i < RTE_DIM(fixed); i++)
		arguments[3 + i] = fixed[i];
	return init_eal(RTE_DIM(arguments), arguments);
}

int
launch_eal(const struct options *options)
{
	/* Or some releases write their log to standard output, and to syslog as well. */
	rte_openlog_stream(stderr);
	if (options->eal_count == 1)
		return init_default_eal(options->eal_arguments[0]);
	return init_eal(options->eal_count, options->eal_arguments);
}

static bool
has_key(const char *devargs, const char *key)
{
	for (const char *at = strchr(devargs, ','); at != NULL; at = strchr(at + 1, ',')) {
		if (strncmp(at + 1, key, strlen(key)) == 0)
			return true;
	}
	return false;
}

/* What follows a comma in the value goes to the driver, and overrides the defaults here. */
static void
vhost_devargs(const struct options *options, const struct device_option *device, char *devargs,
	      size_t size)
{
	const char *value = device->value;
	char queues[32] = "";

	if (!has_key(value, "queues="))
		snprintf(queues, sizeof(queues), ",queues=%u",
			 RTE_MAX(settings.rx_queues, settings.tx_queues));
	snprintf(devargs, size, "%s=%s%s%s%s%s", device->kind == DEVICE_FD ? "fd" : "iface", value,
		 queues, has_key(value, "tso=") ? "" : ",tso=1",
		 options->client && !has_key(value, "client=") ? ",client=1" : "",
		 settings.zero_copy && !has_key(value, "zero-copy=") ? ",zero-copy=prompt" : "");
}

static void
unused_name(const char *driver, char *name, size_t size)
{
	unsigned int index = 0;
	uint16_t id;

	do
		snprintf(name, size, "%s%u", driver, index++);
	while (rte_eth_dev_get_port_by_name(name, &id) == 0);
}

static int
launch_device(const struct options *options, const struct device_option *device)
{
	const bool interface = device->kind == DEVICE_INTERFACE;
	char name[RTE_ETH_NAME_MAX_LEN], devargs[PATH_MAX];

	if (rte_eth_dev_count_total() == MAX_PORTS)
		return fail("there is room for %u ports, and '%s' is one more", MAX_PORTS,
			    device->value);
	if (!interface)
		vhost_devargs(options, device, devargs, sizeof(devargs));
	else if (af_packet_devargs(device->value, devargs, sizeof(devargs)) != 0)
		return -1;
	unused_name(interface ? "net_af_packet" : "net_sluice", name, sizeof(name));
	if (rte_eal_hotplug_add("vdev", name, devargs) != 0)
		return fail("cannot create a port for '%s'%s", device->value,
			    interface ? "; is DPDK's af_packet driver installed?" : "");
	return 0;
}

int
launch_devices(const struct options *options)
{
	for (unsigned int i = 0; i < options->device_count; i++) {
		if (launch_device(options, &options->devices[i]) != 0)
			return -1;
	}
	return 0;
}

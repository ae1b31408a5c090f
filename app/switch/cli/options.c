/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "options.h"

#include <getopt.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include <rte_version.h>

#include "common/mac.h"
#include "common/report.h"
#include "modes/modes.h"
#include "parse.h"

static struct options parsed;

static int
add_device(enum origin kind, const char *value)
{
	if (parsed.device_count == MAX_PORTS)
		return fail("there is room for %u ports, and '%s' is one more", MAX_PORTS, value);
	for (unsigned int i = 0; i < parsed.device_count; i++) {
		const struct device_option *other = &parsed.devices[i];

		if (other->kind == kind && strcmp(other->value, value) == 0)
			return fail("'%s' is given for two ports", value);
		if (other->kind != kind && other->kind != ORIGIN_UPLINK && kind != ORIGIN_UPLINK)
			return fail("--socket-path and --fd exclude each other");
	}
	parsed.devices[parsed.device_count++] = (struct device_option){kind, value};
	return 0;
}

static int
add_socket(const char *path)
{
	if (*path == '\0')
		return fail("--socket-path needs a path");
	return add_device(ORIGIN_SOCKET, path);
}

static int
add_fd(const char *text)
{
	unsigned int fd;

	return parse_number("--fd", text, 0, INT_MAX, &fd) != 0 ? -1 : add_device(ORIGIN_FD, text);
}

static int
add_interface(const char *name)
{
	return add_device(ORIGIN_UPLINK, name);
}

static int
set_command_file(const char *path)
{
	if (parsed.command_file != NULL)
		return fail("--cmdline-file is given twice; use 'load FILE' in the first");
	parsed.command_file = path;
	return 0;
}

static int
set_mode(const char *name)
{
	settings.mode = mode_find(name);
	return settings.mode != NULL ? 0 : -1;
}

static int
set_topology(const char *name)
{
	static const char *const names[] = {
		[TOPOLOGY_PAIRED] = "paired",
		[TOPOLOGY_CHAINED] = "chained",
		[TOPOLOGY_LOOP] = "loop",
	};

	for (size_t i = 0; i < RTE_DIM(names); i++) {
		if (strcmp(name, names[i]) == 0) {
			settings.topology = (enum topology)i;
			return 0;
		}
	}
	return fail("--port-topology must be paired, chained or loop, not '%s'", name);
}

static int
set_peer(const char *text)
{
	const char *comma = strchr(text, ',');
	char number[16];
	unsigned int port;

	if (comma == NULL)
		return fail("--eth-peer must be PORT,MAC, not '%s'", text);
	snprintf(number, sizeof(number), "%.*s", (int)(comma - text), text);
	if (parse_number("the port of --eth-peer", number, 0, MAX_PORTS - 1, &port) != 0)
		return -1;
	return parse_mac(comma + 1, &settings.peer_macs[port]);
}

static int
set_control_mode(const char *text)
{
	const unsigned long mode = strtoul(text, NULL, 8);

	if (text[strspn(text, "01234567")] != '\0' || mode == 0 || mode > ACCESSPERMS)
		return fail("--control-mode must be octal permissions, such as 0660, not '%s'",
			    text);
	parsed.control_mode = mode;
	return 0;
}

/*
 * An option has one of `flag`, `text`, `number` and `parse`, or with none is accepted and does
 * nothing.
 */
static const struct option_spec {
	const char *name;
	const char *argument;
	const char *help;
	char letter;
	bool *flag;
	const char **text;
	unsigned int *number;
	unsigned int min, max;
	int (*parse)(const char *text);
} specs[] = {
#define NUMBER(field, low, high) .number = &(field), .min = (low), .max = (high)
	{"socket-path", "PATH", "serve a guest on this socket; may be repeated",
	 .parse = add_socket},
	{"client", NULL, "connect to those sockets in place of listening", .flag = &parsed.client},
	{"fd", "N", "serve a guest on this open socket; may be repeated", .parse = add_fd},
	{"uplink", "IFNAME", "add a kernel interface; may be repeated", .parse = add_interface},
	{"forward-mode", "MODE", "l2 (the default), vmdq, or one of testpmd's", .parse = set_mode},
	{"interactive", NULL, "give a prompt, and wait for 'start'", 'i',
	 .flag = &parsed.interactive},
	{"auto-start", NULL, "with -i, do not wait", 'a', .flag = &parsed.auto_start},
	{"tx-first", NULL, "start as 'start tx_first' does", .flag = &parsed.tx_first},
	{"cmdline-file", "FILE", "run these commands first", .parse = set_command_file},
	{"config", "FILE", "run this file if it exists, and 'save' to it",
	 .text = &settings.config_file},
	{"check", NULL, "only check the options and command files", .flag = &settings.dry_run},
	{"control", "PATH", "take commands from sluicectl on this socket", .text = &parsed.control},
	{"control-mode", "MODE", "its permissions (0600, or with a group 0660)",
	 .parse = set_control_mode},
	{"control-group", "GROUP", "its group", .text = &parsed.control_group},
	{"enable-telemetry", NULL, "without EAL options, serve DPDK's telemetry",
	 .flag = &parsed.telemetry},
	{"stats-period", "SECONDS", "show rates, drops and load this often",
	 NUMBER(parsed.stats_period, 0, 86400)},
	{"nb-cores", "N", "forwarding cores (1)", NUMBER(settings.cores, 1, RTE_MAX_LCORE - 1)},
	{"sleep", NULL, "let idle cores sleep on Rx interrupts", .flag = &settings.sleep},
	{"burst", "N", "packets per burst (32)", NUMBER(settings.burst, 1, MAX_BURST)},
	{"rxq", "N", "Rx queues per port (1)", NUMBER(settings.rx_queues, 1, MAX_QUEUES)},
	{"txq", "N", "Tx queues per port (one per core)",
	 NUMBER(settings.tx_queues, 1, MAX_QUEUES)},
	{"rxd", "N", "descriptors per NIC Rx queue (1024)",
	 NUMBER(settings.rx_descriptors, 32, 32768)},
	{"txd", "N", "descriptors per NIC Tx queue (1024)",
	 NUMBER(settings.tx_descriptors, 32, 32768)},
	{"max-pkt-len", "BYTES", "longest frame on a NIC, with its FCS (1518)",
	 NUMBER(settings.max_pkt_len, 128, RTE_ETHER_MAX_JUMBO_FRAME_LEN)},
	{"total-num-mbufs", "N", "mbufs per NUMA node (as needed)",
	 NUMBER(settings.mbufs, 1024, 1 << 24)},
	{"fdb-age", "SECONDS", "forget silent addresses after this; 0: never (300)",
	 NUMBER(settings.fdb_age, 0, MAX_FDB_AGE)},
	{"fdb-limit", "N", "addresses that one port may learn (4096)",
	 NUMBER(settings.fdb_limit, 1, 1 << 16)},
	{"vmdq-uplink", "PORT", "the uplink (the first port that is not vhost)",
	 NUMBER(settings.vmdq_uplink, 0, MAX_PORTS - 1)},
	{"vmdq-pools", "N", "use at most this many pools",
	 NUMBER(settings.vmdq_pools, 1, MAX_POOLS)},
	{"vmdq-software", NULL, "sort in software even if the NIC could",
	 .flag = &settings.vmdq_software},
	{"zero-copy", NULL, "lend guests' buffers to NICs too", .flag = &settings.zero_copy},
	{"no-zero-copy", NULL, "do not lend them even to other guests",
	 .flag = &settings.no_zero_copy},
	{"no-nic-offloads", NULL, "finish checksums and segments for NICs in software",
	 .flag = &settings.no_nic_offloads},
	{"disable-rss", NULL, "do not spread a NIC's frames over its Rx queues",
	 .flag = &settings.no_rss},
	{"portmask", "HEX", "forward on these ports only", .text = &parsed.port_mask},
	{"portlist", "PORTS", "the same, and pair them in this order", .text = &parsed.port_list},
	{"port-topology", "KIND", "for io and mac: paired (the default), chained or loop",
	 .parse = set_topology},
	{"eth-peer", "PORT,MAC", "for mac: the destination of frames sent there",
	 .parse = set_peer},
	{"txpkts", "BYTES", "the length of tx_first's frames (64)",
	 NUMBER(settings.txpkts, MIN_TXPKTS, MAX_TXPKTS)},
	{.name = "record-core-cycles", .help = "accepted; cycles are always recorded"},
	{.name = "no-mlockall", .help = "accepted; memory is never locked"},
	{.name = "enable-lro", .help = "accepted; guests' large frames always stay whole"},
	{.name = "no-flush-rx", .help = "accepted; no frame is flushed at the start"},
	{.name = "disable-link-check", .help = "accepted; no link is waited for"},
	{.name = "disable-hw-vlan", .help = "accepted; the switch handles tags itself"},
	{.name = "tx-offloads",
	 .argument = "HEX",
	 .help = "accepted; the switch chooses the offloads"},
	{.name = "txqflags", .argument = "HEX", .help = "accepted, likewise"},
	{.name = "print-capabilities", .help = "describe this back end in JSON, and exit"},
	{.name = "version", .help = "print the version, and exit", .letter = 'V'},
	{.name = "help", .help = "print this, and exit", .letter = 'h'},
#undef NUMBER
};

/* The value of specs[0] for getopt_long(), above every letter. */
#define FIRST_SPEC 256

static void
print_help(void)
{
	printf("Usage: sluice-switch [EAL options --] [options]\n"
	       "Switch packets between vhost-user guests and other DPDK ports.\n\n"
	       "  sluice-switch --socket-path=a.sock --socket-path=b.sock\n\nOptions:\n");
	for (const struct option_spec *spec = specs; spec < specs + RTE_DIM(specs); spec++) {
		char usage[64];
		int length = 0;

		if (spec->letter != '\0')
			length = snprintf(usage, sizeof(usage), "-%c, ", spec->letter);
		snprintf(usage + length, sizeof(usage) - length, "--%s%s%s", spec->name,
			 spec->argument != NULL ? "=" : "",
			 spec->argument != NULL ? spec->argument : "");
		printf("  %-23s %s\n", usage, spec->help);
	}
}

/* The option that a word names in full, as --name, --name=value or -l. */
static const struct option_spec *
spec_named(const char *word)
{
	for (const struct option_spec *spec = specs; spec < specs + RTE_DIM(specs); spec++) {
		const size_t length = strlen(spec->name);

		if (word[0] == '-' && word[1] != '\0' && word[1] == spec->letter && word[2] == '\0')
			return spec;
		if (strncmp(word, "--", 2) == 0 && strncmp(word + 2, spec->name, length) == 0 &&
		    (word[2 + length] == '\0' || word[2 + length] == '='))
			return spec;
	}
	return NULL;
}

static bool
is_given(int argc, char **argv, const char *name)
{
	for (int i = 1; i < argc; i++) {
		const struct option_spec *spec = spec_named(argv[i]);

		if (spec != NULL && strcmp(spec->name, name) == 0)
			return true;
	}
	return false;
}

/* These are answered wherever they stand, and whatever else is wrong. */
static bool
answer(int argc, char **argv)
{
	if (is_given(argc, argv, "print-capabilities"))
		printf("{\n  \"type\": \"net\"\n}\n");
	else if (is_given(argc, argv, "help"))
		print_help();
	else if (is_given(argc, argv, "version"))
		printf("sluice-switch %s (%s)\n", SWITCH_VERSION, rte_version());
	else
		return false;
	return true;
}

/* Whether the word is one of EAL's usual ways to name cores, devices or memory. */
static bool
is_eal_option(const char *word)
{
	static const char *const starts[] = {"-l",	"-c",	 "-a",	       "-b",	 "-d",
					     "-m",	"-n",	 "--lcores",   "--vdev", "--allow",
					     "--block", "--no-", "--in-memory"};

	for (size_t i = 0; i < RTE_DIM(starts); i++) {
		if (strncmp(word, starts[i], strlen(starts[i])) == 0)
			return true;
	}
	return false;
}

/*
 * Return the index of the word before the switch's own options. Without "--" they are all the
 * switch's or all EAL's. -a is an option of both, and only the switch's if it stands alone.
 */
static int
split(int argc, char **argv)
{
	bool eal = false, own = false;

	for (int i = 1; i < argc; i++) {
		const bool has_value = i + 1 < argc && argv[i + 1][0] != '-';

		if (strcmp(argv[i], "--") == 0)
			return i;
		eal |= is_eal_option(argv[i]);
		own |= spec_named(argv[i]) != NULL && !(strcmp(argv[i], "-a") == 0 && has_value);
	}
	return eal && !own ? argc : 0;
}

static int
apply(const struct option_spec *spec, const char *text)
{
	char name[32];

	snprintf(name, sizeof(name), "--%s", spec->name);
	if (spec->flag != NULL)
		*spec->flag = true;
	if (spec->text != NULL)
		*spec->text = text;
	if (spec->number != NULL)
		return parse_number(name, text, spec->min, spec->max, spec->number);
	return spec->parse != NULL ? spec->parse(text) : 0;
}

/* Whether the word is an option of testpmd's that the switch does not have, or starts like some. */
static bool
is_testpmd_only(const char *word)
{
	static const char *const starts[] = {
		"--enable-",   "--disable-",	 "--rss-",     "--rx-",		"--tx-",
		"--txonly-",   "--rxpkts",	 "--rxfreet",  "--txfreet",	"--txrst",
		"--mb",	       "--mp-",		 "--mlockall", "--numa",	"--no-numa",
		"--no-lsc",    "--no-rmv",	 "--nb-ports", "--coremask",	"--socket-num",
		"--port-numa", "--ring-numa",	 "--eth-",     "--hairpin",	"--noisy-",
		"--flow",      "--max-lro",	 "--record-",  "--print-event", "--mask-event",
		"--hot-plug",  "--latencystats",
	};

	for (size_t i = 0; i < RTE_DIM(starts); i++) {
		if (strncmp(word, starts[i], strlen(starts[i])) == 0)
			return true;
	}
	return false;
}

static int
parse_own(int argc, char **argv)
{
	struct option table[RTE_DIM(specs) + 1] = {{0}};
	int found, word;

	for (size_t i = 0; i < RTE_DIM(specs); i++)
		table[i] = (struct option){specs[i].name, specs[i].argument != NULL, NULL,
					   FIRST_SPEC + (int)i};
	optind = 1;
	while (word = optind, (found = getopt_long(argc, argv, "+:ia", table, NULL)) != -1) {
		const char letter[] = {'-', (char)found, '\0'};

		if (found == ':')
			return fail("%s needs a value", argv[word]);
		if (found == '?' && is_testpmd_only(argv[word]))
			return fail(
				"'%s' is an option of testpmd that is not supported here; see --help",
				argv[word]);
		if (found == '?')
			return fail("unknown option '%s'; see --help. EAL's options go first, "
				    "followed by --",
				    argv[word]);
		if (apply(found >= FIRST_SPEC ? &specs[found - FIRST_SPEC] : spec_named(letter),
			  optarg) != 0)
			return -1;
	}
	if (settings.dry_run && optind == argc - 1)
		return set_command_file(argv[optind]);
	if (optind < argc)
		return fail("unexpected argument '%s'; see --help", argv[optind]);
	return 0;
}

/* The systemd unit uses these, so that the operator's OPTIONS can have any form. */
static const char *
from_environment(const char *name)
{
	const char *value = getenv(name);

	return value != NULL && value[0] != '\0' ? value : NULL;
}

enum options_result
options_parse(int argc, char **argv, struct options *options)
{
	const int boundary = split(argc, argv);

	if (answer(argc, argv))
		return OPTIONS_ANSWERED;
	settings.mode = &l2_mode;
	settings.config_file = from_environment("SLUICE_SWITCH_CONFIG");
	parsed.control = from_environment("SLUICE_SWITCH_CONTROL");
	for (uint16_t port = 0; port < MAX_PORTS; port++)
		settings.peer_macs[port] = mac_default_peer(port);
	if (boundary < argc && parse_own(argc - boundary, argv + boundary) != 0)
		return OPTIONS_INVALID;
	if (settings.zero_copy && settings.no_zero_copy) {
		fail("--zero-copy and --no-zero-copy exclude each other");
		return OPTIONS_INVALID;
	}
	if (parsed.control_mode == 0)
		parsed.control_mode = parsed.control_group != NULL ? 0660 : 0600;
	settings.tx_queues = RTE_MAX(settings.tx_queues, settings.cores);
	parsed.eal_count = RTE_MAX(boundary, 1);
	parsed.eal_arguments = argv;
	*options = parsed;
	return OPTIONS_RUN;
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "commands.h"

#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

#include <sluice.h>

#include "capture_commands.h"
#include "command_file.h"
#include "common/report.h"
#include "common/wakeup.h"
#include "datapath/forwarding.h"
#include "datapath/placement.h"
#include "find_port.h"
#include "metrics.h"
#include "modes/fdb.h"
#include "modes/modes.h"
#include "modes/vmdq.h"
#include "parse.h"
#include "port_commands.h"
#include "ports/mbufs.h"
#include "save.h"
#include "show.h"
#include "show_json.h"
#include "stats.h"

/* Forwarding */

static int
start(char **words)
{
	unsigned int bursts = words[1] != NULL;

	if (forwarding_running())
		return fail("forwarding has already started");
	if (bursts != 0 && words[2] != NULL &&
	    parse_number("the number of bursts", words[2], 1, 1024, &bursts) != 0)
		return -1;
	stats_clear_forwarding();
	forwarding_start(bursts);
	return 0;
}

static int
stop(char **words __rte_unused)
{
	if (!forwarding_running()) {
		say("Forwarding has not started.\n");
		return 0;
	}
	forwarding_stop();
	stats_show_forwarding();
	return 0;
}

static int
set_mode(char **words)
{
	const struct mode *mode = mode_find(words[2]);

	if (mode == NULL)
		return -1;
	if (words[3] != NULL)
		say("'retry' is not supported: no core waits for a full port.\n");
	forwarding_set_mode(mode);
	return 0;
}

static int
set_burst(char **words)
{
	unsigned int burst;

	if (parse_number("the burst size", words[2], 1, MAX_BURST, &burst) != 0 ||
	    mbufs_check(burst, ports_reserved_mbufs()) != 0)
		return -1;
	forwarding_pause();
	settings.burst = burst;
	forwarding_resume();
	return 0;
}

static int
set_txpkts(char **words)
{
	unsigned int length;

	if (parse_number("the frame length", words[2], MIN_TXPKTS, MAX_TXPKTS, &length) != 0)
		return -1;
	forwarding_pause();
	settings.txpkts = length;
	forwarding_resume();
	return 0;
}

static int
set_peer(char **words)
{
	const struct port *port = find_port(words[2]);
	uint64_t mac;

	if (port == NULL || parse_mac(words[3], &mac) != 0)
		return -1;
	forwarding_pause();
	settings.peer_macs[port->id] = mac;
	forwarding_resume();
	return 0;
}

/* Cores */

static int
set_cores(char **words)
{
	unsigned int count;

	if (parse_number("the number of cores", words[2], 1,
			 settings.lcores_unknown ? RTE_MAX_LCORE - 1 : core_total, &count) != 0)
		return -1;
	if (settings.lcores_unknown)
		return 0;
	forwarding_pause();
	settings.cores = count;
	unplace_streams(&ports_attached);
	forwarding_resume();
	return 0;
}

static int
move_stream(char **words)
{
	const struct port *port = find_port(words[2]);
	struct core *core = NULL;
	unsigned int queue, lcore;

	if (port != NULL && port->rx_queues == 0)
		return fail("port %u has no queues", port->id);
	if (port == NULL ||
	    parse_number("the queue", words[3], 0, port->rx_queues - 1, &queue) != 0)
		return -1;
	if (!word_is(words[5], "auto")) {
		if (parse_number("the lcore", words[5], 0, RTE_MAX_LCORE - 1, &lcore) != 0)
			return -1;
		core = core_of_lcore(lcore);
		if (core == NULL && !settings.lcores_unknown)
			return fail("lcore %u cannot forward; see 'show config fwd'", lcore);
	}
	forwarding_pause();
	port->streams[queue].pinned = core;
	if (core == NULL)
		port->streams[queue].core = NULL;
	forwarding_resume();
	return 0;
}

/* Ports */

static int
show_ports(char **words)
{
	struct port *port;
	struct port_set set;

	if (find_ports(words[3], &set) != 0)
		return -1;
	if (word_is(words[2], "summary")) {
		show_port_summary(&set);
		return 0;
	}
	PORT_FOREACH(port, set) {
		if (word_is(words[2], "info"))
			show_port_info(port);
		else if (word_is(words[2], "stats"))
			stats_show_port(port);
		else
			stats_show_port_extended(port);
	}
	return 0;
}

static int
clear_ports(char **words)
{
	struct port *port;
	struct port_set set;

	if (find_ports(words[3], &set) != 0)
		return -1;
	PORT_FOREACH(port, set)
		stats_clear_port(port);
	return 0;
}

static int
show_vhost(char **words)
{
	const struct port *port = find_guest(words[2]);

	if (port == NULL)
		return -1;
	sluice_port_dump(port->vhost, report_output());
	if (show_copy_reason(port) != NULL)
		say("The switch copies: %s.\n", show_copy_reason(port));
	if (!forwarding_running())
		say("The switch is not forwarding: give it 'start'.\n");
	return 0;
}

/* Addresses */

static int
set_age(char **words)
{
	return parse_number("the age", words[3], 0, MAX_FDB_AGE, &settings.fdb_age);
}

static int
list_fdb(char **words __rte_unused)
{
	return show_fdb();
}

static int
clear_fdb(char **words __rte_unused)
{
	if (settings.mode == &vmdq_mode)
		return fail(
			"in vmdq mode an address stays with its guest; use 'set vmdq PORT mac'");
	fdb_flush(ports_open);
	return 0;
}

static int
set_guest_mac(char **words)
{
	struct port *port = find_guest(words[2]);
	uint64_t mac = 0;

	if (port == NULL || (!word_is(words[4], "learn") && parse_station(words[4], &mac) != 0))
		return -1;
	return vmdq_set_mac(port, mac);
}

static int
show_vmdq(char **words __rte_unused)
{
	if (settings.mode != &vmdq_mode)
		return fail("the mode is %s; 'set fwd vmdq' changes it", settings.mode->name);
	vmdq_show();
	return 0;
}

/* The rest */

static int
list_streams(char **words __rte_unused)
{
	show_config();
	return 0;
}

static int
forwarding_stats(char **words)
{
	if (word_is(words[0], "show"))
		stats_show_forwarding();
	else
		stats_clear_forwarding();
	return 0;
}

static int
list_capture(char **words __rte_unused)
{
	show_capture();
	return 0;
}

static int
load(char **words)
{
	char path[PATH_MAX];
	struct stat status;

	if (parse_path(words[1], path) != 0)
		return -1;
	/* A client of the control socket must not make the switch wait for a pipe. */
	if (report_output() != stdout && stat(path, &status) == 0 && !S_ISREG(status.st_mode))
		return fail("%s is not a regular file", path);
	return command_file_run(path);
}

static int
save(char **words)
{
	char path[PATH_MAX];

	if (words[1] == NULL && settings.config_file == NULL)
		return fail("name a file, or start the switch with --config=FILE");
	if (words[1] != NULL && parse_path(words[1], path) != 0)
		return -1;
	return settings.dry_run ? 0 : save_to_file(words[1] != NULL ? path : settings.config_file);
}

static int
list_configuration(char **words __rte_unused)
{
	save_write(report_output());
	return 0;
}

static int
quit(char **words __rte_unused)
{
	request_quit();
	return 0;
}

static int
help(char **words)
{
	const char *topic = words[1] != NULL ? words[1] : "";
	bool found = false;

	for (const struct command *command = commands; command->syntax != NULL; command++) {
		if (strcasestr(command->syntax, topic) == NULL && !word_is(topic, "all"))
			continue;
		say("%-40s  %s\n", command->syntax, command->help);
		found = true;
	}
	return found ? 0 : fail("no command has the word '%s'; try 'help'", topic);
}

#define PORT_SETTING(syntax, help) \
	{ \
		"set port PORT " syntax, help, command_set_port, .takes_more = true \
	}

const struct command commands[] = {
	{"start", "start forwarding", start},
	{"start tx_first", "send a burst on each stream first", start},
	{"start tx_first N", "send N bursts on each stream first", start},
	{"stop", "stop forwarding", stop},
	{"port add NAME socket|uplink|device|fd WHAT",
	 "add a port; any settings of 'set port' may follow", command_port_add, .takes_more = true},
	{"port attach DEVARGS", "add a device that carries every VLAN", command_port_attach},
	{"port detach PORT", "close and remove a port", command_port_detach},
	{"port detach socket|uplink|device|fd WHAT", "remove the port that has this, if any does",
	 command_port_detach_origin},
	{"port start|stop PORT|all", "set ports up or down", command_port_start_or_stop},
	PORT_SETTING("name NAME|none", "name a port"),
	PORT_SETTING("vlan ID|none", "keep a port to one untagged VLAN"),
	PORT_SETTING("trunk VLANS|all", "keep a port to these tagged VLANs"),
	PORT_SETTING("native ID|none", "the VLAN of a trunk's untagged frames"),
	PORT_SETTING("mac MAC|any", "lock a port to one source address"),
	PORT_SETTING("rate BITS|none", "limit what a port sends, as in 100M"),
	PORT_SETTING("broadcast N|none", "limit the frames a second that it has flooded"),
	PORT_SETTING("mirror PORT|none", "copy its frames to another port"),
	PORT_SETTING("guest-offloads on|off", "off: finish every frame for this guest"),
	PORT_SETTING("up|down", "let it carry frames, or not"),
	{"set promisc PORT|all on|off", "off: take only unicasts for the port's own address",
	 command_set_promiscuous},
	{"set portlist PORTS|all", "forward on these ports only, paired in this order",
	 command_set_port_list},
	{"set portmask HEX", "forward on these ports only", command_set_port_mask},
	{"set fwd MODE", "l2, vmdq, io, mac, macswap, rxonly, txonly or icmpecho", set_mode},
	{"set fwd MODE retry", "the same; the switch never retries", set_mode},
	{"set burst N", "packets per burst", set_burst},
	{"set txpkts BYTES", "the length of made-up frames", set_txpkts},
	{"set eth-peer PORT MAC", "mac mode's destination on a port", set_peer},
	{"set nbcore N", "spread the streams over N cores", set_cores},
	{"set stream PORT QUEUE lcore N|auto", "move a stream", move_stream},
	{"set fdb age SECONDS", "when to forget a silent address", set_age},
	{"set vmdq PORT mac MAC|learn", "a guest's address in vmdq mode", set_guest_mac},
	{"capture start PORT|all FILE", "capture to pcapng; a filter may follow",
	 command_capture_start, .takes_more = true},
	{"capture stop", "end the capture", command_capture_stop},
	{"show port summary|info PORT|all", "state and settings, in brief or in full", show_ports,
	 json_ports},
	{"show port stats|xstats PORT|all", "the main counters, or every counter", show_ports,
	 json_port_counters},
	{"show config fwd", "the mode, cores and streams", list_streams, json_forwarding},
	{"show config all", "what 'save' would write", list_configuration},
	{"show fwd stats all", "packets and cycles per core", forwarding_stats, json_forwarding},
	{"show fdb", "the learned addresses", list_fdb, json_fdb},
	{"show vmdq", "the pools and their guests", show_vmdq},
	{"show vhost PORT", "a guest's device, and why it is silent", show_vhost, json_vhost},
	{"show capture", "the capture's file and counts", list_capture, json_capture},
	{"show metrics", "the counters in Prometheus's text format", metrics_show},
	{"clear port stats|xstats PORT|all", "zero a port's counters", clear_ports},
	{"clear fwd stats all", "zero the cores' counters", forwarding_stats},
	{"clear fdb", "forget the learned addresses", clear_fdb},
	{"load FILE", "run a command file", load},
	{"save", "write the configuration to the file of --config", save},
	{"save FILE", "write the configuration as a command file", save},
	{"help", "list the commands", help},
	{"help WORD", "list the commands that have this word", help},
	{"quit", "close the ports and exit", quit},
	{NULL, NULL, NULL},
};

int
commands_run(char *line)
{
	const struct command *command;
	struct words words;

	if (!words_split(line, &words))
		return fail("the line has more than %u words", MAX_WORDS);
	if (words.count == 0)
		return 0;
	command = syntax_find(commands, &words);
	return command != NULL ? command->run(words.list) : -1;
}

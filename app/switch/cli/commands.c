/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "commands.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>

#include <sluice.h>

#include "command_file.h"
#include "common/report.h"
#include "common/wakeup.h"
#include "datapath/forwarding.h"
#include "datapath/placement.h"
#include "hotplug.h"
#include "modes/bridge.h"
#include "modes/fdb.h"
#include "modes/modes.h"
#include "modes/vmdq.h"
#include "parse.h"
#include "ports/mbufs.h"
#include "show.h"
#include "stats.h"

/* Arguments */

static bool
is(const char *word, const char *keyword)
{
	return strcasecmp(word, keyword) == 0;
}

static struct port *
parse_port(const char *text)
{
	unsigned int id;

	if (parse_number("a port", text, 0, UINT16_MAX, &id) != 0)
		return NULL;
	if (id < MAX_PORTS && (ports_attached & port_bit(id)) != 0)
		return &ports[id];
	fail("there is no port %u; see 'show port info all'", id);
	return NULL;
}

static struct port *
parse_vhost_port(const char *text)
{
	struct port *port = parse_port(text);

	if (port == NULL || port->vhost != NULL)
		return port;
	fail("port %u is not a vhost port", port->id);
	return NULL;
}

static int
parse_ports(const char *text, uint64_t *set)
{
	const struct port *port;

	*set = ports_attached;
	if (is(text, "all"))
		return 0;
	port = parse_port(text);
	if (port == NULL)
		return -1;
	*set = port_bit(port->id);
	return 0;
}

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
		printf("Forwarding has not started.\n");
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
	return parse_number("the frame length", words[2], MIN_TXPKTS, MAX_TXPKTS, &settings.txpkts);
}

static int
set_peer(char **words)
{
	const struct port *port = parse_port(words[2]);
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

	if (parse_number("the number of cores", words[2], 1, core_total, &count) != 0)
		return -1;
	forwarding_pause();
	settings.cores = count;
	unplace_streams(ports_attached);
	forwarding_resume();
	return 0;
}

static int
move_stream(char **words)
{
	const struct port *port = parse_port(words[2]);
	struct core *core = NULL;
	unsigned int queue, lcore;

	if (port == NULL ||
	    parse_number("the queue", words[3], 0, port->rx_queues - 1, &queue) != 0)
		return -1;
	if (!is(words[5], "auto")) {
		if (parse_number("the lcore", words[5], 0, RTE_MAX_LCORE - 1, &lcore) != 0)
			return -1;
		core = core_of_lcore(lcore);
		if (core == NULL)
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
attach(char **words)
{
	return hotplug_attach(words[2]);
}

static int
detach(char **words)
{
	struct port *port = parse_port(words[2]);

	if (port == NULL)
		return -1;
	hotplug_detach(port);
	return 0;
}

static int
set_vlan(char **words)
{
	struct port *port = parse_port(words[2]);
	unsigned int vlan = 0;

	if (port == NULL ||
	    (!is(words[4], "none") && parse_number("the VLAN", words[4], 1, MAX_VLAN, &vlan) != 0))
		return -1;
	if (port == vmdq.uplink && vlan != 0)
		return fail("port %u is the uplink, which carries every VLAN", port->id);
	forwarding_pause();
	port->vlan = vlan;
	if (settings.mode == &l2_mode)
		fdb_flush(port_bit(port->id));
	forwarding_resume();
	return 0;
}

static int
show_ports(char **words)
{
	const struct port *port;
	uint64_t set;

	if (parse_ports(words[3], &set) != 0)
		return -1;
	PORT_FOREACH(port, set) {
		if (is(words[2], "info"))
			show_port_info(port);
		else if (is(words[2], "stats"))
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
	uint64_t set;

	if (parse_ports(words[3], &set) != 0)
		return -1;
	PORT_FOREACH(port, set)
		stats_clear_port(port);
	return 0;
}

static int
show_vhost(char **words)
{
	const struct port *port = parse_vhost_port(words[2]);

	if (port == NULL)
		return -1;
	sluice_port_dump(port->vhost, stdout);
	if (!forwarding_running())
		printf("The switch is not forwarding: give it 'start'.\n");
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
	fdb_flush(UINT64_MAX);
	return 0;
}

static int
set_guest_mac(char **words)
{
	struct port *port = parse_vhost_port(words[2]);
	uint64_t mac = 0;

	if (port == NULL)
		return -1;
	if (!is(words[4], "learn")) {
		if (parse_mac(words[4], &mac) != 0)
			return -1;
		if (!mac_is_station(mac))
			return fail("%s is a multicast or zero address, which no guest can have",
				    words[4]);
	}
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
	if (is(words[0], "show"))
		stats_show_forwarding();
	else
		stats_clear_forwarding();
	return 0;
}

static int
load(char **words)
{
	return command_file_run(words[1]);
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
		if (strcasestr(command->syntax, topic) == NULL && !is(topic, "all"))
			continue;
		printf("%-38s %s\n", command->syntax, command->help);
		found = true;
	}
	return found ? 0 : fail("no command has the word '%s'; try 'help'", topic);
}

const struct command commands[] = {
	{"start", "start forwarding", start},
	{"start tx_first", "send a burst on each stream first", start},
	{"start tx_first N", "send N bursts on each stream first", start},
	{"stop", "stop forwarding", stop},
	{"set fwd io|mac|l2|vmdq", "choose the forwarding mode", set_mode},
	{"set burst N", "packets per burst", set_burst},
	{"set txpkts BYTES", "the length of tx_first's frames", set_txpkts},
	{"set eth-peer PORT MAC", "mac mode's destination on a port", set_peer},
	{"set nbcore N", "spread the streams over N cores", set_cores},
	{"set stream PORT QUEUE lcore N|auto", "move a stream", move_stream},
	{"set port PORT vlan ID|none", "keep a port to one untagged VLAN", set_vlan},
	{"set fdb age SECONDS", "when to forget a silent address", set_age},
	{"set vmdq PORT mac MAC|learn", "a guest's address in vmdq mode", set_guest_mac},
	{"port attach DEVARGS", "add a device", attach},
	{"port detach PORT", "close and remove a port", detach},
	{"show port info|stats|xstats PORT|all", "settings, counters, or every counter",
	 show_ports},
	{"show config fwd", "the mode, cores and streams", list_streams},
	{"show fwd stats all", "packets and cycles per core", forwarding_stats},
	{"show fdb", "the learned addresses", list_fdb},
	{"show vmdq", "the pools and their guests", show_vmdq},
	{"show vhost PORT", "a guest's device, and why it is silent", show_vhost},
	{"clear port stats|xstats PORT|all", "zero a port's counters", clear_ports},
	{"clear fwd stats all", "zero the cores' counters", forwarding_stats},
	{"clear fdb", "forget the learned addresses", clear_fdb},
	{"load FILE", "run a command file", load},
	{"help", "list the commands", help},
	{"help WORD", "list the commands that have this word", help},
	{"quit", "close the ports and exit", quit},
	{NULL, NULL, NULL},
};

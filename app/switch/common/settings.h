/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* What the options and the `set` commands have chosen for the switch as a whole. */

#ifndef SWITCH_SETTINGS_H
#define SWITCH_SETTINGS_H

#include <stdbool.h>
#include <stdint.h>

#include <rte_config.h>

/*
 * This is the switch's own limit. Only some of its ports are ethdev ports, of which DPDK has few.
 */
#define MAX_PORTS 256
#define NO_PORT UINT16_MAX

#define MAX_BURST 512
#define MAX_QUEUES 128
#define MAX_POOLS 64
#define MAX_FDB_AGE 1000000
#define MIN_TXPKTS 60
#define MAX_TXPKTS 2048

enum topology {
	TOPOLOGY_PAIRED,
	TOPOLOGY_CHAINED,
	TOPOLOGY_LOOP,
};

/* The ports that forward, in the order in which they are paired. Empty for all, by number. */
struct port_list {
	uint16_t count;
	uint16_t ids[MAX_PORTS];
};

/* Forwarding cores read these, so they change only between forwarding_pause() and its resume. */
struct settings {
	const struct mode *mode;
	enum topology topology;
	unsigned int burst;
	unsigned int cores;
	unsigned int rx_queues;
	unsigned int tx_queues;
	unsigned int rx_descriptors;
	unsigned int tx_descriptors;
	unsigned int mbufs;	  /* 0: enough for the ports and cores at launch. */
	unsigned int max_pkt_len; /* For NICs, with header and FCS. */
	unsigned int txpkts;	  /* The length of made-up frames. */
	unsigned int fdb_age;	  /* Seconds. 0: for ever. */
	unsigned int fdb_limit;	  /* Learned addresses per port. */
	unsigned int vmdq_uplink; /* NO_PORT: the first that is not a vhost port. */
	unsigned int vmdq_pools;
	bool vmdq_software;
	bool zero_copy;
	bool no_zero_copy;
	bool no_nic_offloads;
	bool no_rss;
	bool sleep;
	/*
	 * --check: commands take effect on ports that are never opened, and nothing else happens.
	 */
	bool dry_run;
	bool lcores_unknown;	 /* In a dry run that has passed over EAL's options. */
	bool restoring;		 /* The file of --config is being run. */
	const char *config_file; /* Where `save` writes by default, or NULL. */
	struct port_list port_list;
	uint64_t peer_macs[MAX_PORTS];
};

extern struct settings settings;

#endif /* SWITCH_SETTINGS_H */

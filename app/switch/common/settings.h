/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* What the options and the `set` commands have chosen. */

#ifndef SWITCH_SETTINGS_H
#define SWITCH_SETTINGS_H

#include <stdbool.h>
#include <stdint.h>

#include <rte_config.h>

/* Sets of ports are 64-bit masks. */
#define MAX_PORTS (RTE_MAX_ETHPORTS < 64 ? RTE_MAX_ETHPORTS : 64)
#define NO_PORT UINT16_MAX

#define MAX_BURST 512
#define MAX_QUEUES 128
#define MAX_FDB_AGE 1000000
#define MIN_TXPKTS 60
#define MAX_TXPKTS 2048

enum topology {
	TOPOLOGY_PAIRED,
	TOPOLOGY_CHAINED,
	TOPOLOGY_LOOP,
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
	unsigned int txpkts;	  /* The length of the frames of `start tx_first`. */
	unsigned int fdb_age;	  /* Seconds. 0: for ever. */
	unsigned int fdb_limit;	  /* Learned addresses per port. */
	unsigned int vmdq_uplink; /* NO_PORT: the first that is not a vhost port. */
	unsigned int vmdq_pools;
	bool vmdq_software;
	bool zero_copy;
	bool sleep;
	uint64_t peer_macs[MAX_PORTS];
};

extern struct settings settings;

#endif /* SWITCH_SETTINGS_H */

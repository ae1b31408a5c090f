/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * What a packet, or an idle poll, costs one switch core.
 *
 * In a plain loop on two CPUs the front end sets the pace and hides the back end's cost. A real
 * switch core serves many guests and finds their rings full. This program recreates that: it lets
 * the front end catch up, then times a few bursts, each sent back to the queue it came from. It
 * uses the public ethdev API only, so one binary measures any PMD.
 */

#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include <rte_ethdev.h>
#include <rte_ip.h>

#include "number.h"
#include "ports.h"

enum {
	BURST = 32,
	BURSTS_PER_VISIT = 8,
	CATCH_UP_US = 150,
	POLLS_PER_BATCH = 1024
};

#define WARM_UP_SECONDS 0.3
#define PATIENCE_SECONDS 20

struct options {
	double seconds;
	uint16_t queues;
	bool offload;
	bool idle;
};

/* Successive bursts take every queue of every port in turn. */
struct streams {
	uint16_t ports, queues;
	uint16_t port, queue;
	bool offload;
};

struct totals {
	uint64_t visits, cycles, received, sent;
};

static void
next_stream(struct streams *streams)
{
	if (++streams->queue < streams->queues)
		return;
	streams->queue = 0;
	if (++streams->port == streams->ports)
		streams->port = 0;
}

/* Leave unfinished checksums to the receiver. The benchmark's guest sends TCP over IPv4. */
static void
pass_checksums_on(struct rte_mbuf **packets, uint16_t count)
{
	for (uint16_t i = 0; i < count; i++) {
		struct rte_mbuf *packet = packets[i];

		if ((packet->ol_flags & RTE_MBUF_F_RX_L4_CKSUM_MASK) != RTE_MBUF_F_RX_L4_CKSUM_NONE)
			continue;
		packet->ol_flags = RTE_MBUF_F_TX_IPV4 | RTE_MBUF_F_TX_TCP_CKSUM;
		packet->l2_len = sizeof(struct rte_ether_hdr);
		packet->l3_len = sizeof(struct rte_ipv4_hdr);
	}
}

static void
forward_burst(const struct streams *streams, struct totals *totals)
{
	struct rte_mbuf *packets[BURST];
	uint16_t received = rte_eth_rx_burst(streams->port, streams->queue, packets, BURST);

	/* A switch reads and rewrites each header. */
	for (uint16_t i = 0; i < received; i++)
		rte_pktmbuf_mtod(packets[i], struct rte_ether_hdr *)->src_addr.addr_bytes[5]++;
	if (streams->offload)
		pass_checksums_on(packets, received);

	uint16_t sent = rte_eth_tx_burst(streams->port, streams->queue, packets, received);

	rte_pktmbuf_free_bulk(packets + sent, received - sent);
	totals->received += received;
	totals->sent += sent;
}

static void
visit(struct streams *streams, struct totals *totals)
{
	rte_delay_us_block(CATCH_UP_US);

	uint64_t start = rte_rdtsc_precise();

	for (int i = 0; i < BURSTS_PER_VISIT; i++) {
		forward_burst(streams, totals);
		next_stream(streams);
	}
	totals->cycles += rte_rdtsc_precise() - start;
	totals->visits++;
}

static struct totals
forward_for(struct streams *streams, double seconds)
{
	struct totals totals = {0};

	for (uint64_t end = tsc_after(seconds); rte_rdtsc() < end;)
		visit(streams, &totals);
	return totals;
}

static void
await_traffic(struct streams *streams, uint64_t packets)
{
	uint64_t end = tsc_after(PATIENCE_SECONDS);

	for (uint64_t sent = 0; sent < packets; sent += forward_for(streams, 0.01).sent)
		if (rte_rdtsc() > end)
			rte_exit(EXIT_FAILURE, "only %" PRIu64 " packets in %d s\n", sent,
				 PATIENCE_SECONDS);
}

/* Lets the caller check that the front end sends what it was told to. */
static double
mean_frame_size(void)
{
	struct rte_eth_stats stats;

	if (rte_eth_stats_get(0, &stats) != 0 || stats.ipackets == 0)
		rte_exit(EXIT_FAILURE, "port 0 has counted no packets\n");
	return (double)stats.ibytes / (double)stats.ipackets;
}

static void
measure_forwarding(struct streams *streams, double seconds)
{
	/* More than the front end starts with, so they are going round. */
	await_traffic(streams, (uint64_t)streams->ports * streams->queues * RING_SIZE);
	forward_for(streams, WARM_UP_SECONDS);

	struct totals totals = forward_for(streams, seconds);

	if (totals.sent == 0 || totals.sent != totals.received)
		rte_exit(EXIT_FAILURE, "forwarded %" PRIu64 " of %" PRIu64 " packets\n",
			 totals.sent, totals.received);

	double cycles = (double)totals.cycles / (double)totals.sent;
	/* Below 1, the front end did not keep ahead and the cost includes short bursts. */
	double fill = (double)totals.sent / (double)(totals.visits * BURSTS_PER_VISIT * BURST);

	printf("result core_mpps=%.4f cycles=%.1f fill=%.3f frame_size=%.1f\n",
	       1e3 / tsc_to_ns(cycles), cycles, fill, mean_frame_size());
}

static void
measure_idle_poll(struct streams *streams, double seconds)
{
	struct rte_mbuf *packets[BURST];
	uint64_t polls = 0, received = 0;

	/* The front end sends one burst, which shows that the ring is live. */
	await_traffic(streams, BURST);
	forward_for(streams, 0.05);

	uint64_t end = tsc_after(seconds);
	uint64_t start = rte_rdtsc_precise();

	for (; rte_rdtsc() < end; polls += POLLS_PER_BATCH)
		for (int i = 0; i < POLLS_PER_BATCH; i++)
			received += rte_eth_rx_burst(0, 0, packets, BURST);

	double cycles = (double)(rte_rdtsc_precise() - start) / (double)polls;

	if (received != 0)
		rte_exit(EXIT_FAILURE, "the idle queue gave %" PRIu64 " packets\n", received);
	printf("result poll_ns=%.3f cycles=%.1f\n", tsc_to_ns(cycles), cycles);
}

static void
usage(void)
{
	rte_exit(EXIT_FAILURE,
		 "usage: core-cost EAL-OPTIONS -- [--queues N] [--offload] [--idle] SECONDS\n");
}

static struct options
parse_options(int argc, char **argv)
{
	static const struct option known[] = {
		{"queues", required_argument, NULL, 'q'},
		{"offload", no_argument, NULL, 'o'},
		{"idle", no_argument, NULL, 'i'},
		{0},
	};
	struct options options = {.queues = 1};
	int option;

	while ((option = getopt_long(argc, argv, "", known, NULL)) != -1) {
		if (option == 'q')
			options.queues = (uint16_t)parse_number("--queues", optarg, 1, 128);
		else if (option == 'o')
			options.offload = true;
		else if (option == 'i')
			options.idle = true;
		else
			usage();
	}
	if (optind != argc - 1)
		usage();
	options.seconds = parse_seconds(argv[optind]);
	return options;
}

int
main(int argc, char **argv)
{
	int used = rte_eal_init(argc, argv);

	if (used < 0)
		usage();

	struct options options = parse_options(argc - used, argv + used);
	struct streams streams = {
		.ports = rte_eth_dev_count_avail(),
		.queues = options.queues,
		.offload = options.offload,
	};

	start_ports(options.queues, options.offload);
	puts("ready");
	if (options.idle)
		measure_idle_poll(&streams, options.seconds);
	else
		measure_forwarding(&streams, options.seconds);
	return 0;
}

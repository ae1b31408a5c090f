/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Latency: virtio-user sends one frame at a time, and times its return by the back end. */

#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <rte_random.h>

#include "clock.h"
#include "guest_core.h"
#include "method.h"

#define TURN_SECONDS 0.01

enum {
	MAX_TRIPS = 16384
};

/* One turn's round trips. The guests' lcore writes them. */
static struct {
	uint64_t cycles[MAX_TRIPS];
	unsigned int count;
} trips __rte_cache_aligned;

/* Keep the sender from falling into step with the back end's polling loop. */
static void
pause_at_random(uint32_t longest_us)
{
	const uint64_t end = rte_rdtsc() + rte_rand_max(rte_get_tsc_hz() / US_PER_S * longest_us);

	while (rte_rdtsc() < end)
		continue;
}

static struct rte_mbuf *
make_packet(struct rte_mempool *pool, uint16_t size, uint64_t serial)
{
	struct rte_mbuf *packet = rte_pktmbuf_alloc(pool);
	char *frame = packet != NULL ? rte_pktmbuf_append(packet, size) : NULL;

	if (frame == NULL)
		errx(EXIT_FAILURE, "no mbuf for a frame of %u bytes", size);
	memset(frame, 2, size);
	memcpy(frame + RTE_ETHER_HDR_LEN, &serial, sizeof(serial));
	return packet;
}

static bool
is_packet(const struct rte_mbuf *packet, uint16_t size, uint64_t serial)
{
	const char *payload = rte_pktmbuf_mtod_offset(packet, const char *, RTE_ETHER_HDR_LEN);

	return packet->pkt_len == size && memcmp(payload, &serial, sizeof(serial)) == 0;
}

/* Return the cycles from before the send until the first bytes of the reply have been read. */
static uint64_t
ping(const struct queue_pair *pair, const struct options *options, uint64_t serial)
{
	struct rte_mbuf *packets[BURST] = {make_packet(pair->pool, options->size, serial)};
	const uint64_t deadline = tsc_after(PATIENCE_SECONDS);
	uint16_t received;

	pause_at_random(options->pause_us);

	const uint64_t start = rte_rdtsc_precise();

	if (rte_eth_tx_burst(pair->port, 0, packets, 1) != 1)
		errx(EXIT_FAILURE, "virtio-user took no frame");
	for (uint16_t polls = 1; (received = rte_eth_rx_burst(pair->port, 0, packets, BURST)) == 0;
	     polls++)
		if (polls == 0 && rte_rdtsc() > deadline)
			errx(EXIT_FAILURE, "a frame never came back");
	if (received != 1 || !is_packet(packets[0], options->size, serial))
		errx(EXIT_FAILURE, "a frame came back changed");

	const uint64_t cycles = rte_rdtsc_precise() - start;

	rte_pktmbuf_free(packets[0]);
	return cycles;
}

static void
run_guest(void *arg)
{
	const struct rival *rival = arg;
	const uint64_t end = tsc_after(TURN_SECONDS);

	trips.count = 0;
	do {
		trips.cycles[trips.count] = ping(&rival->front[0], rival->options, trips.count);
	} while (++trips.count < MAX_TRIPS && rte_rdtsc() < end);
}

static int
compare_cycles(const void *left, const void *right)
{
	const uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;

	return (a > b) - (a < b);
}

/* The trips must be sorted. */
static double
percentile_ns(unsigned int percent)
{
	return ns_each(trips.cycles[trips.count * percent / 100], 1);
}

static void
take_turn(struct rival *rival)
{
	guest_core_start(run_guest, rival);
	while (!guest_core_done())
		reflect(&rival->back[0]);
	qsort(trips.cycles, trips.count, sizeof(trips.cycles[0]), compare_cycles);
	printf("turn median_ns=%.1f p99_ns=%.1f\n", percentile_ns(50), percentile_ns(99));
}

static void
connect_guest(struct rival *rival)
{
	rival_connect_virtio_user(rival, rival->options->size);
}

const struct method latency_method = {"latency", connect_guest, take_turn};

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A front end that sends one packet at a time through its port and times its return. */

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <rte_ethdev.h>
#include <rte_random.h>

#include "number.h"
#include "ports.h"

enum {
	BURST = 32,
	MAX_PAUSE_CYCLES = 4096,
	/* One bin per cycle. The last also takes everything slower. */
	BINS = 1 << 20,
};

#define WARM_UP_SECONDS 0.1
#define PATIENCE_SECONDS 5

static uint32_t histogram[BINS];

/* Keep the sender from falling into step with the back end's polling loop. */
static void
pause_at_random(void)
{
	uint64_t end = rte_rdtsc() + rte_rand_max(MAX_PAUSE_CYCLES);

	while (rte_rdtsc() < end)
		continue;
}

static struct rte_mbuf *
make_packet(struct rte_mempool *pool, uint16_t size, uint64_t serial)
{
	struct rte_mbuf *packet = rte_pktmbuf_alloc(pool);
	char *frame = packet != NULL ? rte_pktmbuf_append(packet, size) : NULL;

	if (frame == NULL)
		rte_exit(EXIT_FAILURE, "no mbuf for a frame of %u bytes\n", size);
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
ping(struct rte_mempool *pool, uint16_t size, uint64_t serial)
{
	struct rte_mbuf *packets[BURST] = {make_packet(pool, size, serial)};
	uint64_t deadline = tsc_after(PATIENCE_SECONDS);
	uint16_t received;

	pause_at_random();

	uint64_t start = rte_rdtsc_precise();

	if (rte_eth_tx_burst(0, 0, packets, 1) != 1)
		rte_exit(EXIT_FAILURE, "cannot send packet %" PRIu64 "\n", serial);
	for (uint16_t polls = 1; (received = rte_eth_rx_burst(0, 0, packets, BURST)) == 0; polls++)
		if (polls == 0 && rte_rdtsc() > deadline)
			rte_exit(EXIT_FAILURE, "packet %" PRIu64 " never came back\n", serial);
	if (received != 1 || !is_packet(packets[0], size, serial))
		rte_exit(EXIT_FAILURE, "packet %" PRIu64 " came back changed\n", serial);

	uint64_t cycles = rte_rdtsc_precise() - start;

	rte_pktmbuf_free(packets[0]);
	return cycles;
}

/* Fill the histogram afresh and return its number of samples. */
static uint64_t
ping_for(struct rte_mempool *pool, uint16_t size, double seconds)
{
	uint64_t samples = 0;

	memset(histogram, 0, sizeof(histogram));
	for (uint64_t end = tsc_after(seconds); rte_rdtsc() < end; samples++) {
		uint64_t cycles = ping(pool, size, samples);

		histogram[RTE_MIN(cycles, (uint64_t)BINS - 1)]++;
	}
	return samples;
}

static double
percentile_ns(uint64_t samples, unsigned int percent)
{
	uint64_t seen = histogram[0];
	uint32_t bin = 0;

	while (seen * 100 < samples * percent)
		seen += histogram[++bin];
	return tsc_to_ns(bin);
}

int
main(int argc, char **argv)
{
	int used = rte_eal_init(argc, argv);

	if (used < 0 || argc - used != 3)
		rte_exit(EXIT_FAILURE, "usage: round-trip EAL-OPTIONS -- SIZE SECONDS\n");

	uint16_t size = parse_number("SIZE", argv[used + 1], 60, RTE_MBUF_DEFAULT_DATAROOM);
	double seconds = parse_seconds(argv[used + 2]);
	struct rte_mempool *pool = start_ports(1, false);

	puts("ready; press Enter when the back end forwards");
	getchar();
	ping_for(pool, size, WARM_UP_SECONDS);

	uint64_t samples = ping_for(pool, size, seconds);

	printf("result median_ns=%.1f p99_ns=%.1f samples=%" PRIu64 "\n",
	       percentile_ns(samples, 50), percentile_ns(samples, 99), samples);
	return 0;
}

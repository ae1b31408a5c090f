/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Forwards between two ports and keeps the mbufs of each one's last frames, as a NIC's driver does
 * until it needs their descriptors again. It fails if a frame changes while it is kept.
 *
 * It prints "ready", and for each line of input "ok FRAMES LENT", where LENT counts the bytes that
 * the ports did not copy.
 */

#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <rte_ethdev.h>
#include <rte_jhash.h>

#define PORTS 2
#define BURST 32
#define KEPT 1024

struct kept_frame {
	struct rte_mbuf *m;
	uint32_t hash;
};

static struct kept_frame kept[PORTS][KEPT];
static uint64_t received[PORTS];

static uint32_t
hash_of(const struct rte_mbuf *m)
{
	uint32_t hash = 0;

	for (; m != NULL; m = m->next)
		hash = rte_jhash(rte_pktmbuf_mtod(m, const void *), m->data_len, hash);
	return hash;
}

static void
keep(uint16_t port, struct rte_mbuf *m)
{
	struct kept_frame *oldest = &kept[port][received[port]++ % KEPT];

	if (hash_of(oldest->m) != oldest->hash)
		rte_exit(EXIT_FAILURE, "a frame of port %u changed while it was kept\n", port);
	rte_pktmbuf_free(oldest->m);
	*oldest = (struct kept_frame){m, hash_of(m)};
	rte_pktmbuf_refcnt_update(m, 1);
}

static uint16_t
forward(uint16_t port)
{
	struct rte_mbuf *packets[BURST];
	const uint16_t count = rte_eth_rx_burst(port, 0, packets, BURST);

	for (uint16_t i = 0; i < count; i++)
		keep(port, packets[i]);

	const uint16_t sent = rte_eth_tx_burst(!port, 0, packets, count);

	rte_pktmbuf_free_bulk(packets + sent, count - sent);
	return count;
}

static uint64_t
lent_bytes(uint16_t port)
{
	uint64_t id, value;

	if (rte_eth_xstats_get_id_by_name(port, "rx_zero_copy_bytes", &id) != 0 ||
	    rte_eth_xstats_get_by_id(port, &id, &value, 1) != 1)
		rte_exit(EXIT_FAILURE, "port %u is not Sluice's\n", port);
	return value;
}

/* Wait a moment for input, and answer it. Return false at its end. */
static bool
serve_input(void)
{
	struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};
	char line[64];

	if (poll(&input, 1, 1) != 1)
		return true;
	if (read(STDIN_FILENO, line, sizeof(line)) <= 0)
		return false;
	printf("ok %" PRIu64 " %" PRIu64 "\n", received[0] + received[1],
	       lent_bytes(0) + lent_bytes(1));
	return true;
}

static void
start_port(uint16_t port, struct rte_mempool *pool)
{
	const struct rte_eth_conf conf = {0};

	if (rte_eth_dev_configure(port, 1, 1, &conf) != 0 ||
	    rte_eth_rx_queue_setup(port, 0, 0, SOCKET_ID_ANY, NULL, pool) != 0 ||
	    rte_eth_tx_queue_setup(port, 0, 0, SOCKET_ID_ANY, NULL) != 0 ||
	    rte_eth_dev_start(port) != 0)
		rte_exit(EXIT_FAILURE, "cannot start port %u\n", port);
}

int
main(int argc, char **argv)
{
	if (rte_eal_init(argc, argv) < 0)
		rte_exit(EXIT_FAILURE, "usage: keeper [EAL options]\n");

	struct rte_mempool *pool = rte_pktmbuf_pool_create(
		"mbufs", 16 * KEPT - 1, 0, 0, RTE_MBUF_DEFAULT_BUF_SIZE, SOCKET_ID_ANY);

	if (pool == NULL)
		rte_exit(EXIT_FAILURE, "cannot create a pool\n");
	for (uint16_t port = 0; port < PORTS; port++)
		start_port(port, pool);
	setlinebuf(stdout);
	printf("ready\n");
	while (forward(0) + forward(1) > 0 || serve_input())
		continue;
	return EXIT_SUCCESS;
}

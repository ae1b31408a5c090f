/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * The smallest useful program on libsluice: it sends each of a guest's frames back to it, with the
 * Ethernet addresses swapped.
 *
 *	cc reflector.c -o reflector $(pkg-config --cflags --libs sluice)
 *	./reflector --no-pci --no-huge --no-shconf -- guest.sock
 */

#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <rte_debug.h>
#include <rte_eal.h>
#include <rte_errno.h>
#include <rte_lcore.h>

#include <sluice.h>

#define BURST 32
#define MBUFS 2047

static volatile sig_atomic_t stopping;

static void
on_signal(int number __rte_unused)
{
	stopping = 1;
}

/* This runs on the library's control thread, and every port's messages wait until it returns. */
static void
on_event(void *arg __rte_unused, const struct sluice_event *event)
{
	if (event->type == SLUICE_EVENT_LINK_UP)
		fputs("the guest's link is up\n", stderr);
	else if (event->type == SLUICE_EVENT_LINK_DOWN)
		fputs("the guest's link is down\n", stderr);
}

/* A port is one socket. It serves one guest after another until it is destroyed. */
static struct sluice_port *
open_port(const char *path)
{
	const struct sluice_port_config config = {.path = path, .on_event = on_event};
	struct sluice_port *port = sluice_port_create(&config);
	const int error = port == NULL ? -errno : sluice_port_open(port);

	if (error != 0)
		rte_exit(EXIT_FAILURE, "cannot serve %s: %s\n", path, strerror(-error));
	return port;
}

static struct sluice_queue *
start_queue(struct sluice_port *port, enum sluice_direction direction)
{
	/* With no flags, frames from the guest arrive segmented and with their checksums. */
	const struct sluice_queue_config config = {.flags = 0};
	struct sluice_queue *queue = sluice_port_queue(port, direction, 0);

	/* This one queue serves all of the guest's rings in its direction. */
	if (queue == NULL || sluice_port_spread(port, direction, 1) != 0)
		rte_exit(EXIT_FAILURE, "cannot create a queue\n");
	sluice_queue_start(queue, &config);
	return queue;
}

/* The library drops a frame that is shorter than an Ethernet header. */
static void
swap_addresses(struct rte_mbuf *packet)
{
	struct rte_ether_hdr *header = rte_pktmbuf_mtod(packet, struct rte_ether_hdr *);
	struct rte_ether_addr source = header->src_addr;

	header->src_addr = header->dst_addr;
	header->dst_addr = source;
}

/* The loop need not know whether a guest is connected: without one, a burst moves nothing. */
static void
reflect(struct sluice_port *port, struct rte_mempool *pool)
{
	struct sluice_queue *from_guest = start_queue(port, SLUICE_DEQUEUE);
	struct sluice_queue *to_guest = start_queue(port, SLUICE_ENQUEUE);
	struct rte_mbuf *packets[BURST];

	while (!stopping) {
		uint16_t count = sluice_dequeue(from_guest, pool, packets, BURST);

		for (uint16_t i = 0; i < count; i++)
			swap_addresses(packets[i]);
		/* Frames that find no room are dropped here. The guest gets copies of the rest. */
		sluice_enqueue(to_guest, packets, count);
		rte_pktmbuf_free_bulk(packets, count);
	}
}

int
main(int argc, char **argv)
{
	int used = rte_eal_init(argc, argv);
	struct rte_mempool *pool;
	struct sluice_port *port;

	if (used < 0 || argc - used != 2)
		rte_exit(EXIT_FAILURE, "usage: reflector [EAL options] -- SOCKET\n");
	signal(SIGINT, on_signal);
	signal(SIGTERM, on_signal);

	pool = rte_pktmbuf_pool_create("mbufs", MBUFS, BURST, 0, RTE_MBUF_DEFAULT_BUF_SIZE,
				       (int)rte_socket_id());
	if (pool == NULL)
		rte_exit(EXIT_FAILURE, "cannot create mbufs: %s\n", rte_strerror(rte_errno));
	port = open_port(argv[used + 1]);

	reflect(port, pool);

	sluice_port_dump(port, stdout);
	sluice_port_destroy(port);
	return rte_eal_cleanup() == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

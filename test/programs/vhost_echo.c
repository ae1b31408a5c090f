/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A program on librte_vhost's API that knows nothing of Sluice. It sends a guest's frames back to
 * it, and prints the names of the guest's statistics. The tests link it in several ways.
 *
 * Usage: vhost_echo [EAL options] -- SOCKET
 */

#include <stdio.h>
#include <stdlib.h>

#include <rte_debug.h>
#include <rte_eal.h>
#include <rte_mbuf.h>
#include <rte_vhost.h>

#define BURST 32
#define MAX_STATS 256
#define NO_GUEST (-1)

enum {
	TO_GUEST,
	FROM_GUEST
};

static int guest = NO_GUEST; /* Atomic. */

static int
new_device(int vid)
{
	static struct rte_vhost_stat_name names[MAX_STATS];
	const int count = rte_vhost_vring_stats_get_names(vid, FROM_GUEST, names, MAX_STATS);

	for (int i = 0; i < count && count <= MAX_STATS; i++)
		printf("statistic %s\n", names[i].name);
	/* Pairs with the load in main(). */
	__atomic_store_n(&guest, vid, __ATOMIC_RELEASE);
	printf("serving\n");
	return 0;
}

static void
destroy_device(int vid __rte_unused)
{
	__atomic_store_n(&guest, NO_GUEST, __ATOMIC_RELAXED);
}

static void
listen_on(const char *path)
{
	static const struct rte_vhost_device_ops ops = {
		.new_device = new_device,
		.destroy_device = destroy_device,
	};

	if (rte_vhost_driver_register(path, RTE_VHOST_USER_NET_STATS_ENABLE) != 0 ||
	    rte_vhost_driver_callback_register(path, &ops) != 0 ||
	    rte_vhost_driver_start(path) != 0)
		rte_exit(EXIT_FAILURE, "cannot serve %s\n", path);
	printf("listening\n");
}

int
main(int argc, char **argv)
{
	const int used = rte_eal_init(argc, argv);
	struct rte_mbuf *packets[BURST];
	struct rte_mempool *pool;

	if (used < 0 || argc - used != 2)
		rte_exit(EXIT_FAILURE, "usage: vhost_echo [EAL options] -- SOCKET\n");
	setlinebuf(stdout);
	pool = rte_pktmbuf_pool_create("mbufs", 255, 0, 0, RTE_MBUF_DEFAULT_BUF_SIZE,
				       SOCKET_ID_ANY);
	if (pool == NULL)
		rte_exit(EXIT_FAILURE, "cannot create a pool\n");
	listen_on(argv[used + 1]);

	for (;;) {
		const int vid = __atomic_load_n(&guest, __ATOMIC_ACQUIRE);

		if (vid == NO_GUEST)
			continue;

		uint16_t count = rte_vhost_dequeue_burst(vid, FROM_GUEST, pool, packets, BURST);

		rte_vhost_enqueue_burst(vid, TO_GUEST, packets, count);
		rte_pktmbuf_free_bulk(packets, count);
	}
}

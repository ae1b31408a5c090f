/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * A program for the stock driver that knows nothing of Sluice. Each port sends a guest's frames
 * back to it, and its queue events are printed. The tests link it in several ways.
 *
 * Usage: ethdev_echo [EAL options] -- [daemon | helper]
 *
 * With "daemon", a child does the work once EAL is up, while the parent waits. With "helper", a
 * child that does nothing is forked once the ports run, and another at every event.
 */

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <rte_eth_vhost.h>
#include <rte_ethdev.h>

#define BURST 32

static bool forks_helpers;

/* Return 0 in a child that ends with its parent. */
static pid_t
fork_child(void)
{
	const pid_t child = fork();

	if (child < 0)
		rte_exit(EXIT_FAILURE, "cannot fork\n");
	if (child == 0)
		prctl(PR_SET_PDEATHSIG, SIGKILL);
	return child;
}

static void
run_helper(void)
{
	const pid_t child = fork_child();

	if (child == 0)
		exit(EXIT_SUCCESS);
	waitpid(child, NULL, 0);
}

static int
on_queue_state(uint16_t port, enum rte_eth_event_type type __rte_unused, void *arg __rte_unused,
	       void *result __rte_unused)
{
	struct rte_eth_vhost_queue_event event;

	if (forks_helpers)
		run_helper();
	while (rte_eth_vhost_get_queue_event(port, &event) == 0)
		printf("port %u %s queue %u %s\n", port, event.rx ? "rx" : "tx", event.queue_id,
		       event.enable ? "on" : "off");
	return 0;
}

static void
start_port(uint16_t port, struct rte_mempool *pool)
{
	const struct rte_eth_conf conf = {0};
	struct rte_eth_dev_info info;

	if (rte_eth_dev_callback_register(port, RTE_ETH_EVENT_QUEUE_STATE, on_queue_state, NULL) ||
	    rte_eth_dev_info_get(port, &info) || rte_eth_dev_configure(port, 1, 1, &conf) ||
	    rte_eth_rx_queue_setup(port, 0, 0, SOCKET_ID_ANY, NULL, pool) ||
	    rte_eth_tx_queue_setup(port, 0, 0, SOCKET_ID_ANY, NULL) || rte_eth_dev_start(port))
		rte_exit(EXIT_FAILURE, "cannot start port %u\n", port);
	printf("port %u is %s\n", port, info.driver_name);
}

static void
echo(uint16_t port)
{
	struct rte_mbuf *packets[BURST];
	const uint16_t count = rte_eth_rx_burst(port, 0, packets, BURST);

	for (uint16_t sent = 0; sent < count;)
		sent += rte_eth_tx_burst(port, 0, packets + sent, count - sent);
}

int
main(int argc, char **argv)
{
	const int used = rte_eal_init(argc, argv);
	struct rte_mempool *pool;
	uint16_t port;

	if (used < 0)
		rte_exit(EXIT_FAILURE, "usage: ethdev_echo [EAL options] -- [daemon | helper]\n");

	const char *mode = argc - used > 1 ? argv[used + 1] : "";

	setlinebuf(stdout);
	forks_helpers = strcmp(mode, "helper") == 0;
	if (strcmp(mode, "daemon") == 0 && fork_child() != 0)
		return wait(NULL) < 0;

	pool = rte_pktmbuf_pool_create("mbufs", 255, 0, 0, RTE_MBUF_DEFAULT_BUF_SIZE,
				       SOCKET_ID_ANY);
	if (pool == NULL)
		rte_exit(EXIT_FAILURE, "cannot create a pool\n");
	RTE_ETH_FOREACH_DEV(port)
		start_port(port, pool);
	if (forks_helpers)
		run_helper();
	printf("listening\n");
	for (;;)
		RTE_ETH_FOREACH_DEV(port)
			echo(port);
}

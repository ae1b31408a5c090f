/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Joining a back end to its guests. Those in this process listen, and the back end connects,
 * because a listening stock driver takes a second to notice its first guest.
 */

#include "rival.h"

#include <err.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <rte_launch.h>

#include "clock.h"

enum {
	IN_FLIGHT = 512,
	STOCK_MAX_REGIONS = 8,
};

/* The string lasts as long as the process. */
static char *format(const char *pattern, ...) __rte_format_printf(1, 2);

static char *
format(const char *pattern, ...)
{
	va_list arguments;
	char *text;

	va_start(arguments, pattern);
	if (vasprintf(&text, pattern, arguments) < 0)
		err(EXIT_FAILURE, "vasprintf");
	va_end(arguments);
	return text;
}

static const char *
socket_path(const struct rival *rival, unsigned int guest)
{
	return format("%s/%u.%u", rival->options->directory, rival->number, guest);
}

static uint16_t
probe_back_end(const struct rival *rival, const char *path, bool client)
{
	return port_probe(rival->driver, format("iface=%s,client=%d,queues=%u%s%s", path, client,
						rival->options->queues, *rival->devargs ? "," : "",
						rival->devargs));
}

static void
add_front_end(struct rival *rival, struct front_end *front_end, struct rte_mempool *pool)
{
	front_end_listen(front_end, socket_path(rival, rival->pair_count));

	const uint16_t port = probe_back_end(rival, front_end->path, true);

	port_start(port, pool, &rival->back[rival->pair_count++], 1);
	front_end_accept(front_end);
	port_await_link(port);
}

void
rival_connect_linux(struct rival *rival)
{
	const struct options *options = rival->options;

	rival->linux_guest =
		linux_guest_create(options->guest.packed, options->size, options->waiting);
	add_front_end(rival, linux_guest_front_end(rival->linux_guest), pool_create(1, 0));
}

void
rival_connect_pollers(struct rival *rival)
{
	struct poller_options options = rival->options->guest;
	struct rte_mempool *pool = pool_create(1, 0);

	if (strcmp(rival->driver, "net_vhost") == 0)
		options.regions = RTE_MIN(options.regions, (unsigned int)STOCK_MAX_REGIONS);
	/* Every rival meets the same layout. */
	srandom(1);
	for (unsigned int i = 0; i < rival->options->guests; i++) {
		rival->pollers[i] = poller_create(&options);
		add_front_end(rival, poller_front_end(rival->pollers[i]), pool);
	}
}

/* It returns only once a back end has connected, so it runs on the guests' lcore. */
static int
probe_virtio_user(void *devargs)
{
	return port_probe("net_virtio_user", devargs);
}

void
rival_connect_virtio_user(struct rival *rival, uint32_t whole_frame)
{
	const struct options *options = rival->options;

	if (options->virtio_user == NULL)
		errx(EXIT_FAILURE, "this method needs --virtio-user");

	const unsigned int lcore = rte_get_next_lcore(-1, true, false);
	const char *path = socket_path(rival, 0);
	const uint16_t queues = options->queues, back = probe_back_end(rival, path, true);
	struct rte_mempool *back_pool = pool_create(queues, whole_frame);
	struct rte_mempool *front_pool = pool_create(queues, options->size);

	rte_eal_remote_launch(probe_virtio_user,
			      format("path=%s,server=1,queues=%u,queue_size=1024,%s", path, queues,
				     options->virtio_user),
			      lcore);
	do
		rte_delay_us_sleep(1000);
	while (access(path, F_OK) != 0);
	port_start(back, back_pool, rival->back, queues);
	while (rte_eal_get_lcore_state(lcore) != WAIT)
		rte_delay_us_sleep(200);
	port_start(rte_eal_wait_lcore(lcore), front_pool, rival->front, queues);
	port_await_link(back);
	rival->pair_count = queues;
}

void
rival_listen(struct rival *rival, unsigned int guests)
{
	struct rte_mempool *pool = pool_create(1, 0);

	for (unsigned int i = 0; i < guests; i++)
		port_start(probe_back_end(rival, socket_path(rival, i), false), pool,
			   &rival->back[rival->pair_count++], 1);
}

void
rival_fill_loop(struct rival *rival)
{
	for (uint16_t i = 0; i < rival->pair_count; i++)
		for (int sent = 0; sent < IN_FLIGHT; sent += BURST)
			if (generate(&rival->front[i], rival->options->size) != BURST)
				errx(EXIT_FAILURE, "virtio-user took under %d frames", IN_FLIGHT);
}

void
rival_check_loss(const struct rival *rival)
{
	for (uint16_t i = 0; i < rival->pair_count; i++)
		if (rival->back[i].dropped + rival->front[i].dropped != 0)
			errx(EXIT_FAILURE, "%s: frames were dropped", rival->driver);
}

/* The stock driver has no such counter, and copies everything. */
static uint64_t
zero_copy_bytes(uint16_t port)
{
	uint64_t id, bytes;

	if (rte_eth_xstats_get_id_by_name(port, "rx_zero_copy_bytes", &id) != 0 ||
	    rte_eth_xstats_get_by_id(port, &id, &bytes, 1) != 1)
		return 0;
	return bytes;
}

/* The first port speaks for all. */
void
rival_print_totals(const struct rival *rival)
{
	const uint16_t port = rival->back[0].port;
	struct rte_eth_stats stats;

	if (rte_eth_stats_get(port, &stats) != 0)
		errx(EXIT_FAILURE, "port %u has no statistics", port);

	const bool receives = stats.ipackets != 0;
	const double bytes = (double)(receives ? stats.ibytes : stats.obytes);
	const double frames = (double)(receives ? stats.ipackets : stats.opackets);

	printf("total frame_size=%.1f zero_copy=%.3f\n", bytes / RTE_MAX(frames, 1.0),
	       (double)zero_copy_bytes(port) / RTE_MAX(bytes, 1.0));
	if (rte_eth_stats_reset(port) != 0 || rte_eth_xstats_reset(port) != 0)
		errx(EXIT_FAILURE, "cannot reset the statistics of port %u", port);
}

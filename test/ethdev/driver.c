/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "driver.h"

#include <rte_malloc.h>
#include <rte_pmd_sluice.h>

uint16_t
host_add(const char *devargs)
{
	return port_add("eth_vhost0", "iface", devargs);
}

static bool
ring_is_live(uint16_t host, uint16_t index)
{
	struct sluice_ring_status ring;

	return sluice_port_ring(rte_pmd_sluice_port(host), index, &ring) == 0 && ring.started &&
	       ring.enabled;
}

uint16_t
guest_connect(uint16_t host, uint16_t queues, const char *devargs)
{
	const uint16_t guest = guest_add(queues, devargs);

	for (uint16_t ring = 0; ring < 2 * queues; ring++)
		WAIT_UNTIL(ring_is_live(host, ring));
	WAIT_UNTIL(link_is_up(host));
	return guest;
}

struct link
link_make(const char *host_devargs, const struct rte_eth_conf *conf, const char *guest_devargs)
{
	const uint16_t host = host_add(host_devargs);

	port_start(host, 1, conf);
	return (struct link){host, guest_connect(host, 1, guest_devargs)};
}

void
link_check(struct link link, uint16_t queue)
{
	pass_frame(link.guest, queue, link.host, queue, 100);
	pass_frame(link.host, queue, link.guest, queue, 200);
}

uint64_t
xstat(uint16_t port, const char *name)
{
	uint64_t id, value;

	if (rte_eth_xstats_get_id_by_name(port, name, &id) != 0)
		fail_msg("there is no counter %s", name);
	assert_int_equal(rte_eth_xstats_get_by_id(port, &id, &value, 1), 1);
	return value;
}

size_t
heap_in_use(void)
{
	struct rte_malloc_socket_stats stats;

	assert_ok(rte_malloc_get_socket_stats(0, &stats));
	return stats.heap_allocsz_bytes;
}

int
main(int argc, char **argv)
{
	int failures;

	rig_init(argc, argv);
	failures = run_lifecycle_tests() + run_event_tests() + run_queue_tests() +
		   run_receive_tests() + run_transmit_tests() + run_stats_tests();
	return rte_eal_cleanup() != 0 || failures != 0;
}

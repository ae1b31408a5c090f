/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* How frames wait for guests that take none, on a clock that stands still. */

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "datapath/tx_queue.h"
#include "support/env.h"

enum {
	DEAF_GUESTS = 40,
	FLOODER = DEAF_GUESTS,
	MODEST,
	BURST = 32,
};

struct core *cores[RTE_MAX_LCORE];

static struct core core;
static struct port guests[DEAF_GUESTS];
static struct tx_queue queues[DEAF_GUESTS];

uint16_t
sluice_enqueue(struct sluice_queue *queue __rte_unused, struct rte_mbuf **packets __rte_unused,
	       uint16_t count __rte_unused)
{
	return 0;
}

/* Return how many of the frames wait. */
static unsigned int
send_frames(uint16_t from, uint16_t to, unsigned int count)
{
	const unsigned int before = queues[to].waiting;
	struct rte_mbuf *packets[BURST];

	assert_int_equal(rte_pktmbuf_alloc_bulk(core.pool, packets, count), 0);
	for (unsigned int i = 0; i < count; i++)
		rte_pktmbuf_append(packets[i], RTE_ETHER_MIN_LEN);
	tx_queue_send(&core, &queues[to], from, packets, count, false);
	return queues[to].waiting - before;
}

static void
flood(uint16_t to)
{
	for (int i = 0; i < 2 * MAX_WAITING / BURST; i++)
		send_frames(FLOODER, to, BURST);
}

static int
set_up(void **state __rte_unused)
{
	for (unsigned int id = 0; id < DEAF_GUESTS; id++) {
		tx_queue_unassign(&queues[id]);
		tx_queue_clear(&queues[id]);
		guests[id] = (struct port){.id = id, .up = true};
		queues[id] = (struct tx_queue){.port = &guests[id], .guest_queue = (void *)&core};
	}
	return 0;
}

static void
nothing_waits_while_one_port_sends(void **state __rte_unused)
{
	flood(0);
	assert_int_equal(queues[0].waiting, 0);
}

static void
a_flood_takes_half_of_a_line(void **state __rte_unused)
{
	send_frames(MODEST, 0, 1);
	flood(0);
	assert_int_equal(queues[0].waiting, MAX_WAITING / 2);
	assert_int_equal(send_frames(MODEST, 0, BURST), BURST);
}

static void
frames_that_leave_a_line_give_their_share_back(void **state __rte_unused)
{
	send_frames(MODEST, 0, 1);
	for (int round = 0; round < 3; round++) {
		flood(0);
		assert_int_equal(queues[0].waiting, MAX_WAITING / 2);
		tx_queue_clear(&queues[0]);
	}
}

static void
a_flood_toward_many_guests_leaves_mbufs_for_others(void **state __rte_unused)
{
	for (unsigned int id = 0; id < DEAF_GUESTS; id++) {
		send_frames(MODEST, id, 1);
		flood(id);
	}
	assert_int_equal(send_frames(MODEST, DEAF_GUESTS - 1, 1), 1);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup(nothing_waits_while_one_port_sends, set_up),
		cmocka_unit_test_setup(a_flood_takes_half_of_a_line, set_up),
		cmocka_unit_test_setup(frames_that_leave_a_line_give_their_share_back, set_up),
		cmocka_unit_test_setup(a_flood_toward_many_guests_leaves_mbufs_for_others, set_up),
	};

	env_init();
	cores[0] = &core;
	core.pool = env_pool(BURST, RTE_MBUF_DEFAULT_DATAROOM);
	tx_queues_init();
	return cmocka_run_group_tests(tests, NULL, NULL);
}

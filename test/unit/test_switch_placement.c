/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Where the switch puts its streams, on a made-up machine with two cores on each of two nodes. */

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "datapath/mode.h"
#include "datapath/placement.h"
#include "datapath/tx_queue.h"
#include "ports/port.h"

enum {
	CORES = 4,
	PORTS = 3,
	QUEUES = 2,
};

struct settings settings;
struct port ports[MAX_PORTS];
struct port_set ports_attached;
struct core *cores[RTE_MAX_LCORE];
unsigned int core_total = CORES;

static struct stream streams[PORTS][QUEUES];

static struct tx_queue tx_queues[PORTS][CORES];

bool
port_is_listed(const struct port *port __rte_unused)
{
	return true;
}

void
tx_queue_assign(struct tx_queue *tx, struct core *core)
{
	tx->tender = core;
}

void
tx_queue_unassign(struct tx_queue *tx)
{
	tx->tender = NULL;
}

void
tx_queue_clear(struct tx_queue *tx)
{
	tx->waiting = 0;
}

static void
poll_nothing(struct core *core __rte_unused, struct stream *stream __rte_unused)
{
}

static stream_fn *
serve(struct stream *stream __rte_unused)
{
	return poll_nothing;
}

/* Ports 0 and 1 are on node 1, and port 2 is on a node without cores. */
static int
set_up(void **state __rte_unused)
{
	static const struct mode mode = {.serve = serve};
	static struct stream *lists[CORES][PORTS * QUEUES];
	static struct core machine[CORES];

	settings = (struct settings){.mode = &mode, .cores = CORES};
	for (unsigned int i = 0; i < CORES; i++) {
		cores[i] = &machine[i];
		cores[i]->index = i;
		cores[i]->node = i / 2;
		cores[i]->streams = lists[i];
	}
	for (unsigned int id = 0; id < PORTS; id++) {
		ports[id] = (struct port){
			.id = id,
			.node = id < 2 ? 1 : 5,
			.streams = streams[id],
			.tx = tx_queues[id],
			.policy = DEFAULT_POLICY,
			.rx_queues = QUEUES,
			.tx_queues = CORES,
		};
		for (unsigned int queue = 0; queue < QUEUES; queue++)
			streams[id][queue] = (struct stream){.port = id, .queue = queue};
	}
	ports_attached = (struct port_set){{RTE_BIT64(PORTS) - 1}};
	place_streams();
	return 0;
}

static void
assert_cores(unsigned int port, unsigned int first, unsigned int second)
{
	assert_int_equal(streams[port][0].core->index, first);
	assert_int_equal(streams[port][1].core->index, second);
}

static void
streams_prefer_their_node_to_an_idle_core(void **state __rte_unused)
{
	assert_cores(0, 2, 3);
	assert_cores(1, 2, 3);
	assert_cores(2, 0, 1);
	assert_false(ports[0].tx_shared);
	/* Without a lock, only the core that sends on a queue may tend it. */
	assert_ptr_equal(tx_queues[2][streams[0][1].tx_queue[2]].tender, streams[0][1].core);
}

static void
only_a_port_that_changes_node_moves(void **state __rte_unused)
{
	ports[0].node = 0;
	unplace_streams(&(struct port_set){{RTE_BIT64(0)}});
	place_streams();
	assert_cores(0, 0, 1);
	assert_cores(1, 2, 3);
	assert_cores(2, 0, 1);
}

static void
a_pinned_stream_keeps_its_tx_queue(void **state __rte_unused)
{
	const uint16_t queue = streams[0][0].tx_queue[1];

	streams[0][0].pinned = cores[0];
	place_streams();
	assert_cores(0, 0, 3);
	assert_int_equal(streams[0][0].tx_queue[1], queue);
	assert_true(ports[1].tx_shared);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup(streams_prefer_their_node_to_an_idle_core, set_up),
		cmocka_unit_test_setup(only_a_port_that_changes_node_moves, set_up),
		cmocka_unit_test_setup(a_pinned_stream_keeps_its_tx_queue, set_up),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* When the switch lends a guest's buffers, on a made-up NIC that can stop a single queue. */

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <sluice_zero_copy.h>

#include "common/wakeup.h"
#include "datapath/forwarding.h"
#include "datapath/queues.h"
#include "modes/vmdq.h"
#include "modes/vmdq_direct_rx.h"
#include "ports/lifecycle.h"

enum {
	UPLINK,
	GUEST,
	POOLS = 4,
	POOL = 1,
	NOW = 100,
};

struct settings settings = {.zero_copy = true};
struct port ports[MAX_PORTS];
struct port_set ports_attached;
struct vmdq vmdq;

static enum sluice_inbox_state inbox_state;
static unsigned int queue_stops, closes;

/* The library */

struct rte_mempool *
sluice_inbox_create(const char *name __rte_unused, unsigned int count __rte_unused,
		    uint16_t room __rte_unused, int socket __rte_unused)
{
	static struct rte_mempool pool;

	return &pool;
}

int
sluice_inbox_open(struct rte_mempool *pool __rte_unused, struct sluice_port *port __rte_unused,
		  sluice_inbox_fn *on_close __rte_unused, void *arg __rte_unused)
{
	inbox_state = SLUICE_INBOX_OPEN;
	return 0;
}

void
sluice_inbox_close(struct rte_mempool *pool __rte_unused)
{
	inbox_state = SLUICE_INBOX_RECALLED;
}

enum sluice_inbox_state
sluice_inbox_state(struct rte_mempool *pool __rte_unused)
{
	return inbox_state;
}

void
sluice_port_status(struct sluice_port *port __rte_unused, struct sluice_port_status *status)
{
	*status = (struct sluice_port_status){.zero_copy = true};
}

/* The NIC */

int stop_queue(uint16_t port, uint16_t queue) __asm__("__wrap_rte_eth_dev_rx_queue_stop");
int start_queue(uint16_t port, uint16_t queue) __asm__("__wrap_rte_eth_dev_rx_queue_start");

__rte_used int
stop_queue(uint16_t port __rte_unused, uint16_t queue __rte_unused)
{
	queue_stops++;
	inbox_state = SLUICE_INBOX_CLOSED;
	return 0;
}

__rte_used int
start_queue(uint16_t port __rte_unused, uint16_t queue __rte_unused)
{
	return 0;
}

/* The rest of the switch */

void
wake_main_thread(void)
{
}

void
forwarding_pause(void)
{
}

void
forwarding_resume(void)
{
}

struct rte_eth_dev_info
ethdev_info(uint16_t ethdev __rte_unused)
{
	return (struct rte_eth_dev_info){0};
}

struct port_shape
nic_plain_shape(const struct port *port __rte_unused)
{
	return (struct port_shape){0};
}

int
queues_reshape(struct port *port __rte_unused, const struct port_shape *shape __rte_unused)
{
	return -1;
}

void
port_close(struct port *port __rte_unused)
{
	closes++;
}

static int
set_up(void **state __rte_unused)
{
	ports[UPLINK] = (struct port){.id = UPLINK};
	ports[GUEST] = (struct port){.id = GUEST, .up = true};
	ports_attached = (struct port_set){{RTE_BIT64(UPLINK) | RTE_BIT64(GUEST)}};
	vmdq = (struct vmdq){
		.nic = {.port = &ports[UPLINK],
			.filter = vmdq_filter_plan(port_set_of(&ports[GUEST]), POOLS)},
		.guest_ports = port_set_of(&ports[GUEST]),
		.pool_count = POOLS,
		.guests[GUEST] = {.verdict = verdict_word(0, VERDICT_ADMITTED), .pool = POOL},
	};
	inbox_state = SLUICE_INBOX_CLOSED;
	queue_stops = closes = 0;
	return direct_rx_pool(POOL, 0) == NULL;
}

static void
a_guest_cannot_keep_the_uplink_resting(void **state __rte_unused)
{
	for (unsigned int i = 0; i < 10; i++) {
		direct_rx_open(NOW);
		if (inbox_state == SLUICE_INBOX_OPEN)
			inbox_state = SLUICE_INBOX_RECALLED;
		direct_rx_take_back(NOW);
	}
	assert_int_equal(queue_stops, 1);
	assert_false(ports[UPLINK].resting);
	direct_rx_open(NOW + 2);
	assert_int_equal(inbox_state, SLUICE_INBOX_OPEN);
}

static void
a_nic_that_scatters_frames_borrows_nothing(void **state __rte_unused)
{
	ports[UPLINK].scatters = true;
	direct_rx_open(NOW);
	assert_int_equal(inbox_state, SLUICE_INBOX_CLOSED);
	assert_non_null(strstr(direct_rx_copy_reason(&ports[GUEST]), "--max-pkt-len"));
}

static void
a_nic_that_does_not_start_again_is_closed(void **state __rte_unused)
{
	vmdq_nic_stop(&vmdq.nic);
	assert_int_equal(ports_attached.words[0], RTE_BIT64(GUEST));
	assert_int_equal(closes, 1);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup(a_guest_cannot_keep_the_uplink_resting, set_up),
		cmocka_unit_test_setup(a_nic_that_scatters_frames_borrows_nothing, set_up),
		cmocka_unit_test_setup(a_nic_that_does_not_start_again_is_closed, set_up),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Link and queue events, Rx interrupts and the power monitor. */

#include <stdatomic.h>
#include <sys/epoll.h>
#include <unistd.h>

#include <rte_eth_vhost.h>
#include <rte_pmd_sluice.h>
#include <rte_power_intrinsics.h>

#include "driver.h"

#define PAIRS 2
#define WAKE_TIMEOUT_MS 60000

/* What the control thread has told us. */
static struct {
	atomic_int ups, downs;
	atomic_bool rx[PAIRS], tx[PAIRS];
	atomic_int surprises;
} seen;

static int
on_link(uint16_t port, enum rte_eth_event_type type __rte_unused, void *arg __rte_unused,
	void *out __rte_unused)
{
	struct rte_eth_link link;
	struct rte_eth_stats stats;

	/* No lock is held, so a callback may call back. */
	if (rte_eth_link_get_nowait(port, &link) != 0 || rte_eth_stats_get(port, &stats) != 0)
		seen.surprises++;
	else if (link.link_status == RTE_ETH_LINK_UP)
		seen.ups++;
	else
		seen.downs++;
	return 0;
}

static int
on_queue(uint16_t port, enum rte_eth_event_type type __rte_unused, void *arg __rte_unused,
	 void *out __rte_unused)
{
	struct rte_eth_vhost_queue_event event;

	while (rte_eth_vhost_get_queue_event(port, &event) == 0) {
		atomic_bool *states = event.rx ? seen.rx : seen.tx;

		if (event.queue_id >= PAIRS ||
		    atomic_exchange(&states[event.queue_id], event.enable) == event.enable)
			seen.surprises++;
	}
	return 0;
}

static int
enabled_queues(void)
{
	return seen.rx[0] + seen.tx[0] + seen.rx[1] + seen.tx[1];
}

static void
events_follow_each_guest(void **state __rte_unused)
{
	const struct rte_eth_conf conf = {.intr_conf.lsc = 1};
	const uint16_t host = host_add("queues=2");

	assert_ok(rte_eth_dev_callback_register(host, RTE_ETH_EVENT_INTR_LSC, on_link, NULL));
	assert_ok(rte_eth_dev_callback_register(host, RTE_ETH_EVENT_QUEUE_STATE, on_queue, NULL));
	port_start(host, PAIRS, &conf);
	assert_false(link_is_up(host));

	for (uint16_t pairs = 1; pairs <= PAIRS; pairs++) {
		const uint16_t guest = guest_connect(host, pairs, "");

		WAIT_UNTIL(seen.ups == pairs && enabled_queues() == 2 * pairs);
		assert_true(seen.rx[pairs - 1] && seen.tx[pairs - 1]);
		port_remove(guest);
		WAIT_UNTIL(seen.downs == pairs && enabled_queues() == 0);
	}
	/* These fail while the callback is running. */
	WAIT_UNTIL(rte_eth_dev_callback_unregister(host, RTE_ETH_EVENT_INTR_LSC, on_link, NULL) ==
		   0);
	WAIT_UNTIL(rte_eth_dev_callback_unregister(host, RTE_ETH_EVENT_QUEUE_STATE, on_queue,
						   NULL) == 0);
	assert_int_equal(seen.ups, PAIRS);
	assert_int_equal(seen.downs, PAIRS);
	assert_int_equal(seen.surprises, 0);
}

static void
queue_events_wait_to_be_fetched(void **state __rte_unused)
{
	const struct link link = link_make("", NULL, "");
	struct rte_pmd_sluice_queue_event first, second;

	WAIT_UNTIL(rte_pmd_sluice_get_queue_event(link.host, &first) == 0);
	WAIT_UNTIL(rte_pmd_sluice_get_queue_event(link.host, &second) == 0);
	assert_true(first.enable && second.enable && first.rx != second.rx);
	assert_int_equal(first.queue_id | second.queue_id, 0);
	assert_int_equal(rte_pmd_sluice_get_queue_event(link.host, &first), -1);
	assert_int_equal(rte_pmd_sluice_get_queue_event(link.guest, &first), -1);
	assert_int_equal(rte_eth_vhost_get_vid_from_port_id(link.host), -1);
}

/* Sleep as an application does, reading the queue only when it is woken. */
static struct rte_mbuf *
sleep_for_frame(int epoll_fd, uint16_t host, uint16_t queue)
{
	struct rte_epoll_event event;
	struct rte_mbuf *m = NULL;

	while (m == NULL) {
		assert_int_equal(rte_epoll_wait(epoll_fd, &event, 1, WAKE_TIMEOUT_MS), 1);
		assert_ptr_equal(event.epdata.data, &seen);
		assert_ok(rte_eth_dev_rx_intr_disable(host, queue));
		rte_eth_rx_burst(host, queue, &m, 1);
		assert_ok(rte_eth_dev_rx_intr_enable(host, queue));
	}
	return m;
}

static void
interrupts_outlast_guests(void **state __rte_unused)
{
	static const char *const guests[] = {"", "packed_vq=1", "in_order=0"};
	const struct rte_eth_conf conf = {.intr_conf.rxq = 1};
	const uint16_t host = host_add("queues=2");
	const int epoll_fd = epoll_create1(0);
	struct rte_epoll_event event;
	int fd;

	port_start(host, PAIRS, &conf);
	fd = rte_eth_dev_rx_intr_ctl_q_get_fd(host, 1);
	assert_true(fd >= 0);
	assert_int_not_equal(fd, rte_eth_dev_rx_intr_ctl_q_get_fd(host, 0));
	assert_ok(rte_eth_dev_rx_intr_ctl_q(host, 1, epoll_fd, RTE_INTR_EVENT_ADD, &seen));
	assert_ok(rte_eth_dev_rx_intr_enable(host, 1));
	assert_int_equal(rte_epoll_wait(epoll_fd, &event, 1, 0), 0);

	for (size_t i = 0; i < RTE_DIM(guests); i++) {
		const uint16_t guest = guest_connect(host, PAIRS, guests[i]);

		for (uint8_t seed = 0; seed < 50; seed++) {
			transmit(guest, 1, frame_make(64, seed));
			frame_check(sleep_for_frame(epoll_fd, host, 1), 64, seed);
		}
		port_remove(guest);
		WAIT_UNTIL(!link_is_up(host));
	}
	assert_ok(rte_eth_dev_stop(host));
	port_start(host, PAIRS, &conf);
	assert_int_equal(rte_eth_dev_rx_intr_ctl_q_get_fd(host, 1), fd);
	close(epoll_fd);
}

static void
enabling_interrupts_reports_earlier_frames(void **state __rte_unused)
{
	const struct rte_eth_conf conf = {.intr_conf.rxq = 1};
	const struct link link = link_make("", &conf, "");
	const int epoll_fd = epoll_create1(0);
	struct rte_epoll_event event;

	assert_ok(rte_eth_dev_rx_intr_ctl(link.host, epoll_fd, RTE_INTR_EVENT_ADD, &seen));
	transmit(link.guest, 0, frame_make(64, 1));
	assert_int_equal(rte_epoll_wait(epoll_fd, &event, 1, 0), 0);
	assert_ok(rte_eth_dev_rx_intr_enable(link.host, 0));
	frame_check(sleep_for_frame(epoll_fd, link.host, 0), 64, 1);
	port_remove(link.host);
	close(epoll_fd);
}

static void
interrupts_must_be_configured(void **state __rte_unused)
{
	const uint16_t host = host_add("");

	port_start(host, 1, NULL);
	assert_int_equal(rte_eth_dev_rx_intr_enable(host, 0), -ENOTSUP);
}

static bool
would_sleep(const struct rte_power_monitor_cond *condition)
{
	assert_int_equal(condition->size, sizeof(uint16_t));
	return condition->fn(*(volatile uint16_t *)condition->addr, condition->opaque) == 0;
}

static void
monitored_word_changes_with_a_frame(void **state __rte_unused)
{
	static const char *const guests[] = {"packed_vq=0", "packed_vq=1"};
	const uint16_t host = host_add("");
	struct rte_power_monitor_cond condition;

	port_start(host, 1, NULL);
	assert_int_equal(rte_eth_get_monitor_addr(host, 0, &condition), -EINVAL);
	for (size_t i = 0; i < RTE_DIM(guests); i++) {
		const uint16_t guest = guest_connect(host, 1, guests[i]);

		/* More than twice around the ring, for both values of the wrap counter. */
		for (int frame = 0; frame < 2 * GUEST_RING_SIZE + 10; frame++) {
			WAIT_UNTIL(rte_eth_get_monitor_addr(host, 0, &condition) == 0);
			assert_true(would_sleep(&condition));
			transmit(guest, 0, frame_make(64, 1));
			assert_false(would_sleep(&condition));
			frame_check(receive(host, 0), 64, 1);
		}
		port_remove(guest);
		WAIT_UNTIL(!link_is_up(host));
	}
}

int
run_event_tests(void)
{
	static const struct CMUnitTest events[] = {
		RIG_TEST(events_follow_each_guest),
		RIG_TEST(queue_events_wait_to_be_fetched),
		RIG_TEST(interrupts_outlast_guests),
		RIG_TEST(enabling_interrupts_reports_earlier_frames),
		RIG_TEST(interrupts_must_be_configured),
		RIG_TEST(monitored_word_changes_with_a_frame),
	};

	return cmocka_run_group_tests(events, NULL, NULL);
}

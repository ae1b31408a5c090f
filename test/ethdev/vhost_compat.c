/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A program of librte_vhost's, linked to the real library, to be run with ours preloaded. */

#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <rte_bitops.h>
#include <rte_errno.h>
#include <rte_vhost.h>

#include "rig.h"

#define FLAGS RTE_VHOST_USER_NET_STATS_ENABLE

static struct {
	atomic_int vid;
	atomic_int connections, devices;
	atomic_uint enabled_rings;
	atomic_uint rings_at_arrival;
	atomic_bool unregister_on_disconnection;
	atomic_int unregistered;
	atomic_bool hold_destruction;
	const volatile char *_Atomic guest_byte; /* If set, destroy_connection() reads it. */
	atomic_char last_read;
} seen;

static int
new_connection(int vid __rte_unused)
{
	seen.connections++;
	return 0;
}

static void
destroy_connection(int vid __rte_unused)
{
	if (seen.guest_byte != NULL)
		seen.last_read = *seen.guest_byte;
	if (seen.unregister_on_disconnection && rte_vhost_driver_unregister(socket_path) == 0)
		seen.unregistered++;
	seen.connections--;
}

static int
new_device(int vid)
{
	seen.vid = vid;
	seen.rings_at_arrival = rte_vhost_get_vring_num(vid);
	seen.devices++;
	return 0;
}

static void
destroy_device(int vid)
{
	char path[PATH_MAX];

	/* OVS finds its port by the path, here too. */
	if (rte_vhost_get_ifname(vid, path, sizeof(path)) == 0 && strcmp(path, socket_path) == 0)
		seen.devices--;
	while (seen.hold_destruction)
		usleep(200);
}

static int
vring_state_changed(int vid __rte_unused, uint16_t ring, int enable)
{
	if (enable)
		seen.enabled_rings |= RTE_BIT32(ring);
	else
		seen.enabled_rings &= ~RTE_BIT32(ring);
	return 0;
}

static void
serve(uint64_t flags)
{
	static const struct rte_vhost_device_ops ops = {
		.new_connection = new_connection,
		.destroy_connection = destroy_connection,
		.new_device = new_device,
		.destroy_device = destroy_device,
		.vring_state_changed = vring_state_changed,
	};

	memset(&seen, 0, sizeof(seen));
	assert_ok(rte_vhost_driver_register(socket_path, flags));
	assert_ok(rte_vhost_driver_callback_register(socket_path, &ops));
	assert_ok(rte_vhost_driver_start(socket_path));
}

static uint16_t
connect_guest(uint16_t pairs, const char *devargs)
{
	const uint16_t guest = guest_add(pairs, devargs);

	WAIT_UNTIL(seen.devices == 1 && seen.enabled_rings == RTE_BIT32(2 * pairs) - 1);
	assert_int_equal(seen.rings_at_arrival, 2 * pairs);
	return guest;
}

static void
echo(uint16_t guest, uint16_t pair)
{
	struct rte_mbuf *m;

	transmit(guest, pair, frame_make(100, pair));
	WAIT_UNTIL(rte_vhost_rx_queue_count(seen.vid, 2 * pair + 1) == 1);
	assert_int_equal(rte_vhost_dequeue_burst(seen.vid, 2 * pair, pool, &m, 1), 0);
	WAIT_UNTIL(rte_vhost_dequeue_burst(seen.vid, 2 * pair + 1, pool, &m, 1) == 1);
	assert_int_equal(rte_vhost_enqueue_burst(seen.vid, 2 * pair + 1, &m, 1), 0);
	WAIT_UNTIL(rte_vhost_enqueue_burst(seen.vid, 2 * pair, &m, 1) == 1);
	frame_check(m, 100, pair);
	frame_check(receive(guest, pair), 100, pair);
}

static void
guests_come_and_go(void **state __rte_unused)
{
	serve(FLAGS);
	for (uint16_t pairs = 1; pairs <= 3; pairs++) {
		const uint16_t guest = connect_guest(pairs, pairs == 2 ? "packed_vq=1" : "");

		assert_int_equal(seen.connections, 1);
		for (uint16_t pair = 0; pair < pairs; pair++)
			echo(guest, pair);
		port_remove(guest);
		WAIT_UNTIL(seen.connections == 0);
		assert_int_equal(seen.devices, 0);
		assert_int_equal(seen.enabled_rings, 0);
	}
	assert_ok(rte_vhost_driver_unregister(socket_path));
	assert_int_not_equal(access(socket_path, F_OK), 0);
}

static void
unregistering_destroys_the_device(void **state __rte_unused)
{
	struct rte_mbuf *m;
	uint16_t mtu;

	serve(FLAGS);
	transmit(connect_guest(1, ""), 0, frame_make(64, 0));
	assert_ok(rte_vhost_driver_unregister(socket_path));
	assert_int_equal(seen.devices, 0);
	assert_int_equal(rte_vhost_dequeue_burst(seen.vid, 1, pool, &m, 1), 0);
	assert_int_equal(rte_vhost_dequeue_burst(-1, 1, pool, &m, 1), 0);
	assert_int_equal(rte_vhost_get_mtu(seen.vid, &mtu), -ENODEV);
	assert_int_equal(rte_vhost_driver_unregister(socket_path), -1);
}

static void
callback_may_unregister(void **state __rte_unused)
{
	serve(FLAGS);
	seen.unregister_on_disconnection = true;
	port_remove(connect_guest(1, ""));
	WAIT_UNTIL(seen.connections == 0);
	assert_int_equal(seen.unregistered, 1);
}

/* Cut the guest's connection. Removing its port would wait for the back end's replies. */
static void
hang_up(void)
{
	for (int fd = 0; fd < FD_SETSIZE; fd++) {
		struct sockaddr_un peer = {0};
		socklen_t size = sizeof(peer);

		if (getpeername(fd, (struct sockaddr *)&peer, &size) == 0 &&
		    strcmp(peer.sun_path, socket_path) == 0)
			assert_ok(shutdown(fd, SHUT_RDWR));
	}
}

/* As in OVS, where the callback waits for the thread that is deleting the port. */
static void
unregistering_outwaits_a_blocked_callback(void **state __rte_unused)
{
	serve(FLAGS);
	connect_guest(1, "");
	seen.hold_destruction = true;
	hang_up();
	WAIT_UNTIL(seen.devices == 0);
	assert_ok(rte_vhost_driver_unregister(socket_path));
	seen.hold_destruction = false;
	WAIT_UNTIL(access(socket_path, F_OK) != 0);
	assert_int_equal(seen.connections, 1);
}

static void
flags_and_calls_shape_the_offer(void **state __rte_unused)
{
	const uint64_t tso = RTE_BIT64(VIRTIO_NET_F_HOST_TSO4);
	const uint64_t in_order = RTE_BIT64(VIRTIO_F_IN_ORDER);
	uint64_t features;
	uint32_t pairs;

	serve(RTE_VHOST_USER_LINEARBUF_SUPPORT | RTE_VHOST_USER_IOMMU_SUPPORT);
	assert_ok(rte_vhost_driver_get_queue_num(socket_path, &pairs));
	assert_int_equal(pairs, 128);
	assert_ok(rte_vhost_driver_get_features(socket_path, &features));
	assert_true((features & RTE_BIT64(VIRTIO_F_ACCESS_PLATFORM)) && !(features & tso));
	assert_int_equal(rte_vhost_driver_enable_features(socket_path, tso), -1);
	assert_ok(rte_vhost_driver_set_features(socket_path,
						features & ~RTE_BIT64(VIRTIO_F_ACCESS_PLATFORM)));
	assert_ok(rte_vhost_driver_disable_features(socket_path, in_order));

	echo(connect_guest(1, ""), 0);
	assert_ok(rte_vhost_get_negotiated_features(seen.vid, &features));
	assert_true((features & RTE_BIT64(VIRTIO_F_VERSION_1)) && !(features & in_order));
	assert_ok(rte_vhost_driver_enable_features(socket_path, in_order));
	assert_ok(rte_vhost_driver_unregister(socket_path));
}

static uint64_t
ring_stat(uint16_t ring, const char *name)
{
	struct rte_vhost_stat_name names[64];
	struct rte_vhost_stat stats[64];
	const int count = rte_vhost_vring_stats_get_names(seen.vid, ring, NULL, 0);

	assert_in_range(count, 1, RTE_DIM(names));
	assert_int_equal(rte_vhost_vring_stats_get_names(seen.vid, ring, names, count), count);
	assert_int_equal(rte_vhost_vring_stats_get(seen.vid, ring, stats, count), count);
	for (int i = 0; i < count; i++)
		if (strcmp(names[stats[i].id].name, name) == 0)
			return stats[i].value;
	fail_msg("there is no counter %s", name);
	return 0;
}

static void
device_can_be_inspected(void **state __rte_unused)
{
	struct rte_vhost_power_monitor_cond monitor;
	struct rte_vhost_vring ring;
	uint64_t features;
	uint16_t guest, mtu;

	serve(FLAGS);
	guest = connect_guest(1, "");
	assert_int_equal(rte_vhost_avail_entries(seen.vid, 0), GUEST_RING_SIZE);
	assert_ok(rte_vhost_get_vhost_vring(seen.vid, 1, &ring));
	assert_int_equal(ring.size, GUEST_RING_SIZE);
	assert_int_equal(rte_vhost_get_vhost_vring(seen.vid, 2, &ring), -1);
	assert_int_equal(rte_vhost_get_mtu(seen.vid, &mtu), -ENOTSUP);
	assert_ok(rte_vhost_get_negotiated_protocol_features(seen.vid, &features));
	assert_true(features & RTE_BIT64(VHOST_USER_PROTOCOL_F_REPLY_ACK));
	assert_ok(rte_vhost_enable_guest_notification(seen.vid, 1, 0));

	WAIT_UNTIL(rte_vhost_get_monitor_addr(seen.vid, 1, &monitor) == 0);
	assert_int_not_equal((*(volatile uint16_t *)monitor.addr & monitor.mask) == monitor.val,
			     monitor.match);
	echo(guest, 0);
	assert_int_equal((*(volatile uint16_t *)monitor.addr & monitor.mask) == monitor.val,
			 monitor.match);

	assert_ok(rte_vhost_vring_stats_reset(seen.vid, 0));
	echo(guest, 0);
	assert_int_equal(ring_stat(0, "tx_q0_good_bytes"), 100);
	assert_int_equal(ring_stat(1, "rx_q0_size_65_127_packets"), 2);
	assert_ok(rte_vhost_driver_unregister(socket_path));
}

static void
the_application_chooses_protocol_features(void **state __rte_unused)
{
	const uint64_t ack = RTE_BIT64(VHOST_USER_PROTOCOL_F_REPLY_ACK);
	uint64_t features;

	serve(FLAGS);
	assert_ok(rte_vhost_driver_get_protocol_features(socket_path, &features));
	assert_true(features & ack);
	assert_int_equal(rte_vhost_driver_set_protocol_features(socket_path, UINT64_MAX), -1);
	assert_ok(rte_vhost_driver_set_protocol_features(socket_path, features & ~ack));
	echo(connect_guest(1, ""), 0);
	assert_ok(rte_vhost_get_negotiated_protocol_features(seen.vid, &features));
	assert_true(features != 0 && !(features & ack));
	assert_ok(rte_vhost_driver_unregister(socket_path));
}

#define SENDERS 2
#define FRAMES_EACH 10000
#define WORDS 128

/* Every word of a frame holds its number. A sender's numbers go up by SENDERS from its index. */
static void *
send_numbered(void *index)
{
	for (uint32_t i = 0; i < FRAMES_EACH; i++) {
		struct rte_mbuf *m = rte_pktmbuf_alloc(pool);
		uint32_t *words = (uint32_t *)rte_pktmbuf_append(m, WORDS * sizeof(*words));

		for (int word = 0; word < WORDS; word++)
			words[word] = i * SENDERS + (uintptr_t)index;
		while (rte_vhost_enqueue_burst(seen.vid, 0, &m, 1) == 0 && seen.devices == 1)
			usleep(50);
		rte_pktmbuf_free(m);
	}
	return NULL;
}

static void
threads_share_an_enqueue_ring(void **state __rte_unused)
{
	pthread_t senders[SENDERS];
	uint32_t received[SENDERS] = {0};

	serve(FLAGS);

	const uint16_t guest = connect_guest(1, "");

	for (uintptr_t i = 0; i < SENDERS; i++)
		assert_ok(pthread_create(&senders[i], NULL, send_numbered, (void *)i));
	for (int i = 0; i < SENDERS * FRAMES_EACH; i++) {
		struct rte_mbuf *m = receive(guest, 0);
		const uint32_t sender = *rte_pktmbuf_mtod(m, uint32_t *) % SENDERS;
		uint32_t expected[WORDS];

		for (int word = 0; word < WORDS; word++)
			expected[word] = received[sender] * SENDERS + sender;
		received[sender]++;
		frame_compare(m, expected, sizeof(expected));
	}
	for (int i = 0; i < SENDERS; i++)
		assert_ok(pthread_join(senders[i], NULL));
	assert_int_equal(ring_stat(0, "tx_q0_good_packets"), SENDERS * FRAMES_EACH);
	assert_ok(rte_vhost_driver_unregister(socket_path));
}

/* Tell whether an eventfd has been signalled, and clear it. */
static bool
take_signal(int fd)
{
	eventfd_t count;

	return poll(&(struct pollfd){fd, POLLIN}, 1, 0) == 1 && eventfd_read(fd, &count) == 0;
}

static void
expect_kick(uint16_t guest, int kick_fd)
{
	struct rte_mbuf *m;

	take_signal(kick_fd);
	transmit(guest, 0, frame_make(64, 1));
	WAIT_UNTIL(take_signal(kick_fd));
	WAIT_UNTIL(rte_vhost_dequeue_burst(seen.vid, 1, pool, &m, 1) == 1);
	frame_check(m, 64, 1);
}

static void
the_kick_fd_signals_frames(void **state __rte_unused)
{
	struct rte_vhost_vring ring;

	serve(FLAGS);
	for (int packed = 0; packed <= 1; packed++) {
		const uint16_t guest = connect_guest(1, packed ? "packed_vq=1" : "");

		/* Each guest begins with its kicks on, whatever the one before was told. */
		assert_ok(rte_vhost_get_vhost_vring(seen.vid, 1, &ring));
		expect_kick(guest, ring.kickfd);
		expect_kick(guest, ring.kickfd);

		assert_ok(rte_vhost_enable_guest_notification(seen.vid, 1, 0));
		assert_ok(rte_vhost_get_vhost_vring(seen.vid, 1, &ring));
		take_signal(ring.kickfd);
		echo(guest, 0);
		assert_false(take_signal(ring.kickfd));

		assert_ok(rte_vhost_enable_guest_notification(seen.vid, 1, 1));
		expect_kick(guest, ring.kickfd);
		assert_ok(rte_vhost_enable_guest_notification(seen.vid, 1, 0));
		port_remove(guest);
		WAIT_UNTIL(seen.connections == 0);
	}
	assert_ok(rte_vhost_driver_unregister(socket_path));
}

static bool
is_woken(void)
{
	struct rte_epoll_event event;

	return rte_epoll_wait(RTE_EPOLL_PER_THREAD, &event, 1, 0) == 1;
}

/* As l3fwd-power does it, on a port of DPDK's own driver, which calls the preloaded library. */
static void
the_stock_driver_wakes_a_sleeping_core(void **state __rte_unused)
{
	const struct rte_eth_conf conf = {.intr_conf.rxq = 1};
	const uint16_t host = port_add("eth_vhost0", "iface", "queues=1");

	port_start(host, 1, &conf);
	assert_ok(
		rte_eth_dev_rx_intr_ctl_q(host, 0, RTE_EPOLL_PER_THREAD, RTE_INTR_EVENT_ADD, NULL));
	for (int packed = 0; packed <= 1; packed++) {
		const uint16_t guest = guest_add(1, packed ? "packed_vq=1" : "");

		WAIT_UNTIL(link_is_up(host));
		pass_frame(host, 0, guest, 0, 64);
		pass_frame(guest, 0, host, 0, 64);
		for (uint8_t nap = 0; nap < 20; nap++) {
			assert_ok(rte_eth_dev_rx_intr_enable(host, 0));
			WAIT_UNTIL(!is_woken());
			transmit(guest, 0, frame_make(100, nap));
			WAIT_UNTIL(is_woken());
			assert_ok(rte_eth_dev_rx_intr_disable(host, 0));
			frame_check(receive(host, 0), 100, nap);
		}
		port_remove(guest);
		WAIT_UNTIL(!link_is_up(host));
	}
}

/* This guest's physical addresses are its virtual ones, and its memory is this process's heap. */
static void
the_memory_table_outlasts_its_front_end(void **state __rte_unused)
{
	struct rte_mbuf *m = frame_make(1000, 7);
	char *in_guest = rte_pktmbuf_mtod(m, char *);
	struct rte_vhost_memory *memory;
	uint64_t length = 1000;

	serve(FLAGS);
	connect_guest(1, "");
	assert_int_equal(rte_vhost_get_mem_table(-1, &memory), -1);
	assert_ok(rte_vhost_get_mem_table(seen.vid, &memory));
	assert_int_equal(memory->nregions, 1);

	const struct rte_vhost_mem_region region = memory->regions[0];
	char *in_host = (char *)rte_vhost_va_from_guest_pa(memory, (uintptr_t)in_guest, &length);

	free(memory);
	assert_in_range((uintptr_t)in_guest, region.guest_user_addr,
			region.guest_user_addr + region.size - 1000);
	assert_in_range(in_host - (char *)region.mmap_addr, 0, region.mmap_size - 1000);
	assert_true(in_host != in_guest && length == 1000);
	assert_memory_equal(in_host, in_guest, 1000);

	*in_guest = 'x';
	seen.guest_byte = in_host;
	hang_up();
	WAIT_UNTIL(seen.connections == 0);
	assert_int_equal(seen.last_read, 'x');
	/* msync() fails on what is not mapped. */
	WAIT_UNTIL(msync(region.mmap_addr, region.mmap_size, MS_ASYNC) != 0);
	rte_pktmbuf_free(m);
	assert_ok(rte_vhost_driver_unregister(socket_path));
}

static void
the_unsupported_fails(void **state __rte_unused)
{
	uint64_t log_base, log_size;

	assert_int_equal(rte_vhost_driver_register(socket_path, RTE_VHOST_USER_ASYNC_COPY), -1);
	assert_int_equal(rte_vhost_driver_start(socket_path), -1);
	serve(FLAGS);
	assert_int_equal(rte_vhost_driver_register(socket_path, 0), -1);
	connect_guest(1, "");
	assert_int_equal(rte_vhost_enable_guest_notification(seen.vid, 0, 1), -1);

	/* One function of the stable ABI and one of the experimental. */
	rte_errno = 0;
	assert_int_equal(rte_vhost_get_log_base(seen.vid, &log_base, &log_size), -1);
	assert_int_equal(rte_errno, ENOTSUP);
	rte_errno = 0;
	assert_int_equal(rte_vhost_vring_call_nonblock(seen.vid, 0), -1);
	assert_int_equal(rte_errno, ENOTSUP);
	assert_ok(rte_vhost_driver_unregister(socket_path));
}

int
main(int argc, char **argv)
{
	static const struct CMUnitTest vhost_compat[] = {
		RIG_TEST(guests_come_and_go),
		RIG_TEST(unregistering_destroys_the_device),
		RIG_TEST(callback_may_unregister),
		RIG_TEST(unregistering_outwaits_a_blocked_callback),
		RIG_TEST(flags_and_calls_shape_the_offer),
		RIG_TEST(device_can_be_inspected),
		RIG_TEST(the_application_chooses_protocol_features),
		RIG_TEST(threads_share_an_enqueue_ring),
		RIG_TEST(the_kick_fd_signals_frames),
		RIG_TEST(the_stock_driver_wakes_a_sleeping_core),
		RIG_TEST(the_memory_table_outlasts_its_front_end),
		RIG_TEST(the_unsupported_fails),
	};

	rig_init(argc, argv);
	return cmocka_run_group_tests(vhost_compat, NULL, NULL) != 0;
}

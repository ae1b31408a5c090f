/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* lib/vduse behind a scripted kernel: hostile drivers, a stalled process, several queue pairs. */

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "control/loop.h"
#include "vduse_rig.h"

#define ELSEWHERE (GUEST_BASE + 2 * RAM)
#define MULTIQUEUE (FEATURE(NET_F_CTRL_VQ) | FEATURE(NET_F_MQ) | FEATURE(RING_F_INDIRECT_DESC))

static const uint64_t layouts[] = {SPLIT, PACKED};

static void
a_bad_address_costs_only_its_buffer(void **state __rte_unused)
{
	static const uint64_t bad[] = {0, ELSEWHERE, GUEST_BASE + RAM - 1, UINT64_MAX - 1};

	assert_int_equal(open_port(1), 0);
	for (size_t i = 0; i < RTE_DIM(layouts) * RTE_DIM(bad); i++) {
		prepare_driver(layouts[i % 2]);
		start_driver();

		const uint64_t good = new_frame();

		offer(1, bad[i / 2]);
		offer(1, good);
		rte_pktmbuf_free(expect_frame(1, good));
		assert_int_equal(bad_addresses(1), i + 1);
	}
}

/* The mapping itself is read-only, so a slip would be a crash. */
static void
a_range_is_used_only_as_permitted(void **state __rte_unused)
{
	char path[32];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", guest.fd);

	const int read_only = open(path, O_RDONLY);
	const uint64_t alias = ELSEWHERE - GUEST_BASE;

	run_driver(SPLIT);
	kernel_map(ELSEWHERE, RAM, VDUSE_ACCESS_RO, read_only, 0);
	assert_true(kernel_update_iotlb());

	const uint64_t frame = new_frame(), room = new_frame();

	offer(1, frame + alias);
	offer(0, room + alias);
	offer(0, room);

	struct rte_mbuf *m = expect_frame(1, frame);

	AWAIT(sluice_enqueue(queue_of(0), &m, 1) == 1);
	rte_pktmbuf_free(m);
	assert_int_equal(take(0).written, 0);
	assert_int_equal(bad_addresses(0), 1);
	close(read_only);
}

static void
a_range_that_becomes_writable_is_mapped_anew(void **state __rte_unused)
{
	assert_int_equal(open_port(1), 0);
	prepare_driver(SPLIT);
	kernel_map(ELSEWHERE, RAM / 2, VDUSE_ACCESS_RO, guest.fd, 0);
	start_driver();
	echo(0);
	kernel.ranges[1].entry.perm = VDUSE_ACCESS_RW;
	assert_true(kernel_update_iotlb());

	const uint64_t frame = new_frame();

	offer(1, frame);
	offer(0, new_frame() - GUEST_BASE + ELSEWHERE);

	struct rte_mbuf *m = expect_frame(1, frame);

	assert_int_equal(sluice_enqueue(queue_of(0), &m, 1), 1);
	rte_pktmbuf_free(m);
	assert_int_equal(take(0).written, HEADER + FRAME);
}

static void
a_withdrawn_range_is_gone_by_the_answer(void **state __rte_unused)
{
	struct rte_mbuf *m;

	run_driver(PACKED);
	offer(1, new_frame());
	kernel.range_count = 0;
	assert_true(kernel_update_iotlb());
	assert_int_equal(status().regions, 0);
	assert_int_equal(sluice_dequeue(queue_of(1), pool, &m, 1), 0);
	kernel.range_count = 1;
	assert_true(kernel_update_iotlb());
	assert_int_equal(sluice_dequeue(queue_of(1), pool, &m, 1), 1);
	rte_pktmbuf_free(m);
}

static void
the_bounce_area_is_found_before_the_first_frame(void **state __rte_unused)
{
	assert_int_equal(open_port(1), 0);
	prepare_driver(SPLIT | FEATURE(RING_F_EVENT_IDX));
	start_driver();
	AWAIT(kernel.interrupts[0] > 0);
	assert_int_equal(status().state, SLUICE_STATE_INTERFACE_DOWN);
	kernel_map(ELSEWHERE, RAM, VDUSE_ACCESS_RW, guest.fd, 0);
	offer(0, ELSEWHERE + RAM / 2);
	AWAIT(status().regions == 2);
}

static void
too_many_ranges_are_reported(void **state __rte_unused)
{
	run_driver(SPLIT);
	while (kernel.range_count <= SLUICE_MAX_MEM_SLOTS)
		kernel_map(ELSEWHERE + kernel.range_count * PAGE, 4, VDUSE_ACCESS_RW, guest.fd, 0);
	assert_true(kernel_update_iotlb());
	assert_true(complained("the limit is 509 ranges"));
	echo(0);
}

static void
a_bad_ring_is_reported_and_a_reset_cures_it(void **state __rte_unused)
{
	static const struct {
		uint32_t size;
		uint64_t shift;
		const char *complaint;
	} cases[] = {
		{0, 0, "size is not legal"},
		{12, 0, "size is not legal"},
		{65536 + RING_SIZE, 0, "size is not legal"},
		{RING_SIZE, 1, "misaligned"},
		{RING_SIZE, RAM, "does not lie within"},
	};

	assert_int_equal(open_port(1), 0);
	for (size_t i = 0; i < RTE_DIM(cases); i++) {
		prepare_driver(SPLIT);
		kernel.rings[1].num = cases[i].size;
		kernel.rings[1].desc_addr += cases[i].shift;
		start_driver();
		AWAIT(port_counter(SLUICE_BROKEN_RINGS) == i + 1);
		assert_true(complained(cases[i].complaint));
		assert_false(status().link_up);
	}
	prepare_driver(SPLIT);
	start_driver();
	echo(0);
}

static void
vanished_memory_halts_the_device_until_a_reset(void **state __rte_unused)
{
	const int empty = memory_file(0);
	struct rte_mbuf *m;

	run_driver(SPLIT);
	kernel_map(ELSEWHERE, PAGE, VDUSE_ACCESS_RW, empty, 0);
	assert_true(kernel_update_iotlb());
	offer(1, ELSEWHERE);
	if (sluice_dequeue(queue_of(1), pool, &m, 1) == 1)
		rte_pktmbuf_free(m);
	AWAIT(status().state == SLUICE_STATE_NOT_STARTED);
	assert_int_equal(port_counter(SLUICE_MEMORY_FAULTS), 1);
	prepare_driver(SPLIT);
	start_driver();
	echo(0);
	close(empty);
}

static void
unknown_requests_and_features_are_refused(void **state __rte_unused)
{
	const struct vduse_dev_request requests[] = {
		{.type = 99},
		{.type = VDUSE_GET_VQ_STATE, .vq_state.index = UINT32_MAX},
	};

	run_driver(SPLIT);
	for (size_t i = 0; i < RTE_DIM(requests); i++)
		assert_int_equal(kernel_request(requests[i]).result, VDUSE_REQ_RESULT_FAILED);
	echo(0);
	assert_true(kernel_set_status(0));
	kernel.features |= FEATURE(NET_F_CTRL_VLAN);
	assert_false(kernel_set_status(FEATURES_OK));
	assert_false(kernel_set_status(DRIVER_OK));
	assert_true(complained("features 0x80000 that the port does not offer"));
	assert_int_equal(port_counter(SLUICE_REFUSED_MESSAGES), 4);
}

static void
a_ring_stops_where_it_says(void **state __rte_unused)
{
	const struct vduse_dev_request request = {.type = VDUSE_GET_VQ_STATE, .vq_state.index = 1};
	struct rte_mbuf *m;

	run_driver(PACKED);
	for (int i = 0; i < RING_SIZE + 2; i++)
		echo(0);

	const struct vduse_vq_state_packed packed = kernel_request(request).vq_state.packed;

	assert_memory_equal(&packed, (&(struct vduse_vq_state_packed){0, 3, 0, 3}), sizeof(packed));
	driver_offer(&drivers[1], &(struct extent){new_frame(), HEADER + FRAME, 0}, 1, 0);
	assert_int_equal(sluice_dequeue(queue_of(1), pool, &m, 1), 0);
	prepare_driver(SPLIT);
	start_driver();
	echo(0);
	assert_true(kernel_set_status(0));
	assert_int_equal(kernel_request(request).vq_state.split.avail_index, 1);
}

static void
an_interrupt_before_the_kernel_is_ready_is_repeated(void **state __rte_unused)
{
	assert_int_equal(open_port(1), 0);
	prepare_driver(SPLIT);
	assert_true(kernel_set_status(DRIVER_OK));
	echo(0);
	assert_int_equal(kernel.interrupts[0], 0);
	kernel.takes_interrupts = true;
	AWAIT(kernel.interrupts[0] > 0);
}

static void
a_blocked_callback_delays_no_request(void **state __rte_unused)
{
	callback_blocks = true;
	run_driver(SPLIT);
	AWAIT(callback_is_blocked);
	prepare_driver(PACKED);
	start_driver();
	echo(0);
	callback_blocks = false;
}

static void
a_held_lock_does_not_break_the_device(void **state __rte_unused)
{
	assert_int_equal(open_port(1), 0);
	prepare_driver(SPLIT);
	loop_lock();
	assert_false(kernel_update_iotlb());
	start_driver();
	loop_unlock();
	AWAIT(status().link_up);
	assert_true(complained("answered the kernel without acting"));
	echo(0);
}

static void
a_kernel_without_network_devices_is_named(void **state __rte_unused)
{
	kernel.refuses_creation = EINVAL;
	assert_int_equal(open_port(PAIRS), -EINVAL);
	assert_true(complained("this kernel has VDUSE for no network device"));
	assert_int_equal(status().state, SLUICE_STATE_NO_DEVICE);
}

static void
another_kind_of_device_is_left_alone(void **state __rte_unused)
{
	kernel.exists = kernel.is_attached = true;
	kernel.ring_count = 1;
	assert_int_equal(open_port(1), -EEXIST);
	assert_true(complained("not a network device"));
	assert_int_equal(kernel.config.status, 0);
}

static void
a_driver_with_more_features_is_not_taken_over(void **state __rte_unused)
{
	run_driver(PACKED);
	sluice_port_destroy(port);
	port = sluice_port_create(&(struct sluice_port_config){.path = KERNEL_PATH});
	sluice_port_offer(port, sluice_supported_features(0) & ~FEATURE(F_RING_PACKED));
	assert_int_equal(sluice_port_open(port), 0);
	assert_true(complained("restart with the options that created the device"));
	assert_int_equal(status().state, SLUICE_STATE_NOT_STARTED);
	assert_int_equal(kernel.config.status, 0);
	assert_true(kernel_set_status(0));
}

/* Send a command as Linux does, in three parts, and return its answer. */
static uint8_t
command(uint8_t class, uint16_t pairs, bool indirect)
{
	const uint8_t text[] = {class, VIRTIO_NET_CTRL_MQ_VQ_PAIRS_SET, pairs, pairs >> 8, 0xff};
	const uint64_t at = guest_alloc(&guest, sizeof(text), 1);
	const struct extent parts[] = {
		{at, 2, VRING_DESC_F_WRITE}, {at + 2, 2, VRING_DESC_F_WRITE}, {at + 4, 1, 0}};

	memcpy(guest_at(&guest, at), text, sizeof(text));
	driver_offer(&drivers[CONTROL], parts, RTE_DIM(parts),
		     indirect ? guest_alloc(&guest, 16 * RTE_DIM(parts), 1) : 0);
	if (driver_should_kick(&drivers[CONTROL]))
		kernel_kick(CONTROL);
	assert_int_equal(take(CONTROL).written, 1);
	return *(uint8_t *)guest_at(&guest, at + 4);
}

static uint16_t
enabled_pairs(void)
{
	struct sluice_ring_status ring;
	uint16_t count = 0;

	for (uint16_t i = 0; sluice_port_ring(port, i, &ring) == 0; i += 2)
		count += ring.enabled;
	return count;
}

static void
open_with_several_pairs(void)
{
	kernel.permits_control_queue = true;
	assert_int_equal(open_port(PAIRS), 0);
	assert_int_equal(kernel.offered_features & MULTIQUEUE, MULTIQUEUE);
	assert_int_equal(kernel.ring_count, CONTROL + 1);
	assert_int_equal(kernel.config.max_virtqueue_pairs, PAIRS);
}

static void
the_driver_chooses_its_queue_pairs(void **state __rte_unused)
{
	open_with_several_pairs();
	for (size_t i = 0; i < RTE_DIM(layouts); i++) {
		prepare_driver(layouts[i] | MULTIQUEUE);
		start_driver();
		assert_int_equal(enabled_pairs(), 1);
		for (int turn = 0; turn < 2 * RING_SIZE; turn++) {
			const uint16_t pairs = PAIRS - turn % PAIRS;

			assert_int_equal(command(VIRTIO_NET_CTRL_MQ, pairs, turn % 2),
					 VIRTIO_NET_OK);
			assert_int_equal(enabled_pairs(), pairs);
			echo(pairs - 1);
		}
	}
	assert_true(kernel.interrupts[CONTROL] > 0);
}

static void
bad_commands_change_nothing(void **state __rte_unused)
{
	static const struct extent outside[] = {{ELSEWHERE, 4, VRING_DESC_F_WRITE},
						{ELSEWHERE, 1, 0}};
	static const struct extent endless = {GUEST_BASE, 4,
					      VRING_DESC_F_WRITE | VRING_DESC_F_NEXT};

	open_with_several_pairs();
	for (size_t i = 0; i < RTE_DIM(layouts); i++) {
		prepare_driver(layouts[i] | MULTIQUEUE);
		start_driver();
		assert_int_equal(command(VIRTIO_NET_CTRL_MQ, 0, false), VIRTIO_NET_ERR);
		assert_int_equal(command(VIRTIO_NET_CTRL_MQ, PAIRS + 1, true), VIRTIO_NET_ERR);
		assert_int_equal(command(VIRTIO_NET_CTRL_RX, 2, false), VIRTIO_NET_ERR);
		driver_offer(&drivers[CONTROL], outside, RTE_DIM(outside), 0);
		kernel_kick(CONTROL);
		assert_int_equal(take(CONTROL).written, 0);
		/* The library must not see the chain before it has closed on itself. */
		loop_lock();
		for (int slot = 0; slot < RING_SIZE; slot++)
			driver_offer(&drivers[CONTROL], &endless, 1, 0);
		loop_unlock();
		kernel_kick(CONTROL);
		AWAIT(port_counter(SLUICE_BROKEN_RINGS) == i + 1);
		assert_int_equal(enabled_pairs(), 1);
		echo(0);
	}
	assert_int_equal(port_counter(SLUICE_REFUSED_MESSAGES), 8);
}

static void
the_next_process_finds_the_pairs_in_use(void **state __rte_unused)
{
	open_with_several_pairs();
	prepare_driver(PACKED | MULTIQUEUE);
	start_driver();
	assert_int_equal(command(VIRTIO_NET_CTRL_MQ, 2, false), VIRTIO_NET_OK);
	echo(1);
	offer(2, new_frame());
	sluice_port_destroy(port);
	assert_int_equal(kernel.config.status, 0);
	assert_int_equal(open_port(PAIRS), 0);
	assert_int_equal(kernel.config.status, VIRTIO_NET_S_LINK_UP);
	assert_int_equal(enabled_pairs(), 2);
	assert_int_equal(command(VIRTIO_NET_CTRL_MQ, PAIRS, true), VIRTIO_NET_OK);
	echo(2);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int
main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_bad_address_costs_only_its_buffer),
		TEST(a_range_is_used_only_as_permitted),
		TEST(a_range_that_becomes_writable_is_mapped_anew),
		TEST(a_withdrawn_range_is_gone_by_the_answer),
		TEST(the_bounce_area_is_found_before_the_first_frame),
		TEST(too_many_ranges_are_reported),
		TEST(a_bad_ring_is_reported_and_a_reset_cures_it),
		TEST(vanished_memory_halts_the_device_until_a_reset),
		TEST(unknown_requests_and_features_are_refused),
		TEST(a_ring_stops_where_it_says),
		TEST(an_interrupt_before_the_kernel_is_ready_is_repeated),
		TEST(a_blocked_callback_delays_no_request),
		TEST(a_held_lock_does_not_break_the_device),
		TEST(a_kernel_without_network_devices_is_named),
		TEST(another_kind_of_device_is_left_alone),
		TEST(a_driver_with_more_features_is_not_taken_over),
		TEST(the_driver_chooses_its_queue_pairs),
		TEST(bad_commands_change_nothing),
		TEST(the_next_process_finds_the_pairs_in_use),
	};

	env_init();
	pool = env_pool(64, 2048);
	return cmocka_run_group_tests(tests, NULL, NULL);
}

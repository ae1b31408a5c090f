/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Zero copy from the guest: what is lent, when it goes back, and what outlives what. */

#include <errno.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "frames.h"
#include "sender.h"
#include "unit.h"

#define RING_SIZE 64

/* These tests are not about the application's promptness; test_consumers.c is. */
static void
boot(uint32_t port_flags, uint64_t features)
{
	sender_boot(port_flags | RIG_PROMPT, features, RING_SIZE);
}

static bool
is_mapped(const void *address)
{
	return msync(RTE_PTR_ALIGN_FLOOR((void *)(uintptr_t)address, PAGE), 1, MS_ASYNC) == 0;
}

static void
the_payload_stays_in_the_guest_and_the_headers_do_not(void **state __rte_unused)
{
	FOR_LAYOUTS(features)
	{
		uint8_t bytes[LARGE];

		boot(0, features);

		const uint16_t id = driver_next_id(out);
		struct rte_mbuf *m = pass_frame(1, LARGE, 1);

		memset(frame_in_guest(id), 0xff, LARGE);
		chain_bytes(m, bytes);
		assert_int_equal(bytes[HEAD - 1], 7 + HEAD - 1);
		assert_memory_equal(bytes + HEAD, frame_in_guest(id), LARGE - HEAD);
		assert_int_equal(rig_counter(rig, SLUICE_DEQUEUE, SLUICE_COPIED_BYTES), HEAD);
		assert_int_equal(rig_counter(rig, SLUICE_DEQUEUE, SLUICE_ZERO_COPY_BYTES),
				 LARGE - HEAD);

		struct rte_mbuf *clone = rte_pktmbuf_clone(m, pool);

		rte_pktmbuf_free(m);
		assert_true(take_frame() == NULL && take_used() == 0);
		rte_pktmbuf_free(clone);
		assert_true(take_frame() == NULL && take_used() == 1);
		shut_down();
	}
}

static void
small_and_splintered_frames_are_copied(void **state __rte_unused)
{
	boot(0, SPLIT);
	assert_false(would_lend(SLUICE_ZERO_COPY_THRESHOLD - 1, 1));
	assert_true(would_lend(SLUICE_ZERO_COPY_THRESHOLD, 1));
	assert_true(would_lend(LARGE, 2));
	assert_true(would_lend(4 * 2048 - HEADER, 4));
	assert_string_equal(copy_reason(), "");
	assert_false(would_lend(4 * 2047 - HEADER, 4));
	assert_non_null(strstr(copy_reason(), "pieces under 2 KiB"));
	shut_down();
}

/* Offer a frame in one or two pieces, cut near a limit of the short cut, with some header. */
static void
offer_any_shape(void)
{
	const uint32_t length = random_between(SLUICE_ZERO_COPY_THRESHOLD - 8, LARGE);
	const uint32_t cut = random_between(1, HEADER + HEAD + 8);
	const uint64_t address = buffer_address(0);
	const struct extent whole = {address, HEADER + length};
	const struct extent parts[] = {{address, cut}, {address + cut + 5, HEADER + length - cut}};
	const struct virtio_net_hdr header = {
		.flags = one_in(2) ? VIRTIO_NET_HDR_F_NEEDS_CSUM : 0,
		.csum_start = random_between(RTE_ETHER_HDR_LEN, HEAD),
		.csum_offset = 2 * random_below(8),
	};
	const bool is_cut = !one_in(4);
	uint8_t bytes[HEADER + LARGE], *memory = guest_at(&rig->guest, address);

	random_fill(bytes, sizeof(bytes));
	memcpy(bytes, &header, sizeof(header));
	memcpy(memory, bytes, sizeof(bytes));
	if (is_cut)
		memcpy(memory + cut + 5, bytes + cut, sizeof(bytes) - cut);
	driver_offer(out, is_cut ? parts : &whole, is_cut ? 2 : 1, 0);
}

/* What an application can see of a frame. */
struct appearance {
	uint64_t ol_flags;
	uint32_t length, head_length, segments, lent;
	uint8_t bytes[LARGE];
};

static void
pass_any_shape(uint64_t seed, uint32_t queue_flags, struct appearance *seen)
{
	struct rte_mbuf *m;

	memset(seen, 0, sizeof(*seen));
	rig_configure(rig, queue_flags);
	random_seed(seed);
	offer_any_shape();
	AWAIT((m = take_frame()) != NULL);
	rte_mbuf_sanity_check(m, 1);
	seen->ol_flags = m->ol_flags;
	seen->length = chain_bytes(m, seen->bytes);
	seen->head_length = m->data_len;
	seen->segments = m->nb_segs;
	seen->lent = is_lent(m);
	rte_pktmbuf_free(m);
	AWAIT(take_frame() == NULL && take_used() == 1);
}

static void
the_short_cut_lends_as_the_general_code_does(void **state __rte_unused)
{
	struct appearance general, fast;
	uint32_t lent = 0;

	for (int offloads = 0; offloads < 2; offloads++) {
		boot(0, SPLIT | (offloads ? FEATURE(NET_F_CSUM) : 0));
		for (uint64_t seed = 1; seed <= 500; seed++) {
			pass_any_shape(seed, SLUICE_QUEUE_GENERAL, &general);
			pass_any_shape(seed, 0, &fast);
			assert_memory_equal(&fast, &general, sizeof(fast));
			lent += fast.lent;
		}
		shut_down();
	}
	assert_true(lent > 500);
}

/* As a back end that has just started would see it: each outstanding frame, once. */
static void
check_recovery(void)
{
	struct rte_mbuf *m;
	uint32_t expected = 0, found = 0;
	uint64_t seen = 0;

	rig_reconnect(rig);
	take_used();
	for (uint16_t id = 0; id < RING_SIZE; id++)
		expected += sent[id].outstanding;
	for (; (m = take_frame()) != NULL; found++) {
		uint16_t id = 0;

		while (!sent[id].outstanding || sent[id].number != number_of(m))
			REQUIRE(++id < RING_SIZE);
		REQUIRE((seen & RTE_BIT64(id)) == 0 && is_intact(m));
		seen |= RTE_BIT64(id);
		rte_pktmbuf_free(m);
	}
	REQUIRE(found == expected && take_used() == expected && driver_room(out) == RING_SIZE);
}

static void
no_buffer_is_reused_early_or_lost(void **state __rte_unused)
{
	FOR_SEEDS(24) {
		struct rte_mbuf *kept[RING_SIZE] = {NULL}, *burst[16];
		uint32_t next_sent = 0, next_taken = 0;

		boot(0, (seed & 1 ? PACKED : SPLIT) | (seed & 2 ? FEATURE(RING_F_EVENT_IDX) : 0) |
				(seed & 8 ? FEATURE(F_IN_ORDER) : 0));
		rig_configure(rig, seed & 4 ? SLUICE_QUEUE_GENERAL : 0);
		for (int turn = 1; turn <= 600; turn++) {
			for (uint32_t n = random_below(12); n > 0 && driver_room(out) >= 3; n--)
				send_frame(next_sent++, one_in(2) ? 64 : random_between(60, 9000),
					   random_between(1, 3), one_in(4));

			const uint16_t count =
				sluice_dequeue(rig->queue[SLUICE_DEQUEUE], pool, burst,
					       random_between(1, RTE_DIM(burst)));

			for (uint16_t i = 0; i < count; i++) {
				/* The higher places are seldom drawn, so those frames stay long. */
				const uint32_t place = random_below(1 + random_below(RING_SIZE));

				REQUIRE(number_of(burst[i]) == next_taken++);
				RTE_SWAP(burst[i], kept[place]);
				REQUIRE(burst[i] == NULL || is_intact(burst[i]));
			}
			rte_pktmbuf_free_bulk(burst, count);
			/* The ring would otherwise stand still behind the oldest of them. */
			for (int i = 0; i < RING_SIZE / 4; i++) {
				struct rte_mbuf **m = &kept[random_below(RING_SIZE)];

				REQUIRE(*m == NULL || is_intact(*m));
				rte_pktmbuf_free(*m);
				*m = NULL;
			}
			take_used();
			if (turn % 150 != 0)
				continue;
			check_recovery();
			next_taken = next_sent;
			rte_pktmbuf_free_bulk(kept, RING_SIZE);
			memset(kept, 0, sizeof(kept));
			AWAIT(would_lend(LARGE, 1));
		}
		REQUIRE(next_taken > 10 * RING_SIZE);
		shut_down();
	}
}

static void
stop_ring(void)
{
	const uint32_t base =
		rig_request_state(rig, VHOST_USER_GET_VRING_BASE, SLUICE_DEQUEUE, 0) >> 32;

	/* The frame has been handed on, so whoever serves the ring next must not send it again. */
	assert_int_equal(base & 0x7fff, 1);
	assert_int_equal(take_used(), 1);
	REQUIRE(rig_start_ring(rig, SLUICE_DEQUEUE, base));
}

static void
replace_memory(void)
{
	rig_share_memory_anew(rig, RAM / 4);
	assert_int_equal(take_used(), 0);
}

static void
reset_device(void)
{
	assert_int_equal(rig_request(rig, VHOST_USER_RESET_DEVICE, NULL, 0, NULL, 0), 0);
}

static void
hang_up(void)
{
	rig_disconnect(rig);
}

static void
destroy_port(void)
{
	sluice_port_destroy(rig->port);
	rig->port = NULL;
}

static void
a_kept_frame_holds_up_no_request_and_keeps_its_memory(void **state __rte_unused)
{
	static const struct {
		void (*happen)(void);
		bool withdraws_memory;
	} events[] = {
		{stop_ring, false}, {reset_device, false}, {replace_memory, true},
		{hang_up, true},    {destroy_port, true},
	};
	/* The control thread clears up, and runs while there is any port. */
	struct rig *other = rig_create(0, RAM);

	FOR_LAYOUTS(features)
	{
		for (size_t i = 0; i < RTE_DIM(events); i++) {
			boot(0, features);

			const uint16_t id = driver_next_id(out);
			struct rte_mbuf *m = pass_frame(1, LARGE, 1);
			const uint8_t *payload = rte_pktmbuf_mtod(m->next, const uint8_t *);

			events[i].happen();
			frame_in_guest(id)[HEAD] = 0x5a;
			assert_int_equal(*payload, 0x5a);
			rte_pktmbuf_free(m);
			if (events[i].withdraws_memory)
				AWAIT(!is_mapped(payload));
			else
				assert_true(is_mapped(payload));
			shut_down();
		}
	}
	rig_destroy(other);
}

static void
disabling_a_ring_completes_what_has_come_back(void **state __rte_unused)
{
	FOR_LAYOUTS(features)
	{
		boot(0, features);

		struct rte_mbuf *frames[] = {pass_frame(1, LARGE, 1), pass_frame(2, 64, 1),
					     pass_frame(3, LARGE, 1), pass_frame(4, 64, 1)};

		/* No poll follows. */
		rte_pktmbuf_free_bulk(frames, 2);
		rte_pktmbuf_free(frames[3]);
		assert_int_equal(
			rig_request_state(rig, VHOST_USER_SET_VRING_ENABLE, SLUICE_DEQUEUE, 0), 0);
		assert_int_equal(take_used(), 2);
		assert_true(is_intact(frames[2]));
		rte_pktmbuf_free(frames[2]);
		assert_int_equal(
			rig_request_state(rig, VHOST_USER_SET_VRING_ENABLE, SLUICE_DEQUEUE, 1), 0);
		assert_int_equal(take_used(), 2);
		shut_down();
	}
}

static void
a_kept_frame_survives_the_truncation_of_its_memory(void **state __rte_unused)
{
	uint8_t bytes[LARGE];

	boot(0, SPLIT);

	struct rte_mbuf *m = pass_frame(1, LARGE, 1);

	destroy_port();

	/* It takes the number of the fd through which faults were reported. */
	const int bystander = eventfd(0, 0);

	assert_int_equal(ftruncate(rig->guest.fd, 0), 0);
	chain_bytes(m, bytes);
	assert_int_equal(bytes[HEAD], 0);
	assert_int_equal(poll(&(struct pollfd){bystander, POLLIN}, 1, 0), 0);
	close(bystander);
	rte_pktmbuf_free(m);
	shut_down();
}

static void
the_memory_of_one_departed_guest_at_most_is_kept(void **state __rte_unused)
{
	boot(0, SPLIT);

	struct rte_mbuf *kept = pass_frame(1, LARGE, 1);

	assert_true(is_lent(kept));
	rig_disconnect(rig);
	REQUIRE(rig_boot(rig, SPLIT, RING_SIZE));
	assert_false(would_lend(LARGE, 1));
	assert_non_null(strstr(copy_reason(), "still holds frames"));
	rte_pktmbuf_free(kept);
	AWAIT(copy_reason()[0] == '\0');
	AWAIT(would_lend(LARGE, 1));
	shut_down();
}

static void
a_sleeping_queue_is_woken_to_return_a_loan(void **state __rte_unused)
{
	boot(0, SPLIT);

	struct pollfd wake = {sluice_queue_wake_fd(rig->queue[SLUICE_DEQUEUE]), POLLIN};
	struct rte_mbuf *m = pass_frame(1, LARGE, 1);

	sluice_queue_arm(rig->queue[SLUICE_DEQUEUE], true);
	rte_pktmbuf_free(m);
	AWAIT(poll(&wake, 1, 0) == 1);
	assert_true(take_frame() == NULL && take_used() == 1);
	shut_down();
}

static int dma_verdict;
static unsigned int dma_steps, dma_unmapped;

static int
dma_map(const struct sluice_dma_range *range, const char **why)
{
	REQUIRE(range->length == RAM / 2 && range->page_size == PAGE);
	if (dma_verdict != 0)
		*why = "no NIC will have it";
	return dma_verdict != 0 ? dma_verdict : ++dma_steps < 40 ? -EAGAIN : 0;
}

static void
dma_unmap(void *start)
{
	REQUIRE(is_mapped(start));
	dma_unmapped++;
}

static void
only_memory_that_is_mapped_for_dma_is_lent(void **state __rte_unused)
{
	static const struct sluice_dma_ops ops = {dma_map, dma_unmap};

	rig_dma = &ops;
	boot(0, SPLIT);
	rig_dma = NULL;
	AWAIT(copy_reason()[0] == '\0');
	assert_true(dma_steps >= 40 && would_lend(LARGE, 1));
	dma_verdict = -ENOTSUP;
	sluice_port_review_dma(rig->port);
	assert_string_equal(copy_reason(), "no NIC will have it");
	assert_false(would_lend(LARGE, 1));
	shut_down();
	assert_int_equal(dma_unmapped, 2);

	dma_verdict = SLUICE_DMA_KEEPS_MBUFS;
	rig_dma = &ops;
	sender_boot(0, SPLIT, RING_SIZE);
	rig_dma = NULL;
	for (int i = 0; i < 2 * SLUICE_ZERO_COPY_PROBES; i++)
		assert_false(would_lend(LARGE, 1));
	assert_non_null(strstr(copy_reason(), "zero-copy=prompt"));
	assert_int_equal(sluice_port_declare_prompt(rig->port), 0);
	assert_true(would_lend(LARGE, 1));
	shut_down();
}

static void
nothing_is_lent_where_that_is_unsafe(void **state __rte_unused)
{
	boot(0, SPLIT);
	assert_true(rig_request(rig, VHOST_USER_GET_FEATURES, NULL, 0, NULL, 0) &
		    FEATURE(F_IN_ORDER));
	rig_configure(rig, SLUICE_QUEUE_LINEAR);
	assert_false(would_lend(LARGE, 1));
	assert_non_null(strstr(copy_reason(), "linear-buffer"));
	shut_down();

	boot(SLUICE_PORT_IOMMU, SPLIT | FEATURE(F_ACCESS_PLATFORM));
	REQUIRE(rig_map_iommu(rig));
	assert_false(would_lend(LARGE, 1));
	assert_non_null(strstr(copy_reason(), "vIOMMU"));
	shut_down();
}

/* qemu-user has no such system call. A kernel that has one refuses these flags. */
static bool
has_userfaultfd(void)
{
	return syscall(SYS_userfaultfd, -1) < 0 && errno != ENOSYS;
}

static void
nothing_is_lent_during_postcopy(void **state __rte_unused)
{
	boot(SLUICE_PORT_POSTCOPY, SPLIT);
	assert_true(would_lend(LARGE, 1));

	const bool began = rig_request(rig, VHOST_USER_POSTCOPY_ADVISE, NULL, 0, NULL, 0) == 0;

	assert_int_equal(began, has_userfaultfd());
	if (began) {
		assert_false(would_lend(LARGE, 1));
		assert_non_null(strstr(copy_reason(), "post-copy"));
	} else {
		print_message("There is no userfaultfd here, so only the refusal was tested.\n");
	}
	shut_down();
}

/* Each frame that the queue makes of it must equal the reference's. Return how many were lent. */
static unsigned int
check_finished(const struct frame_spec *spec, uint16_t gso_size)
{
	static struct frame expected;
	static uint8_t found[FRAME_ROOM];
	const unsigned int count = gso_size != 0 ? frame_piece_count(spec, gso_size) : 1;
	unsigned int lent = 0;

	for (unsigned int i = 0; i < count; i++) {
		struct rte_mbuf *m = take_frame();

		if (gso_size != 0)
			frame_build_piece(&expected, spec, gso_size, i, (const uint8_t[4]){0});
		else
			frame_build(&expected, spec);
		REQUIRE(chain_bytes(m, found) == expected.length);
		REQUIRE(memcmp(found, expected.bytes, expected.length) == 0);
		lent += is_lent(m);
		rte_pktmbuf_free(m);
	}
	return lent;
}

static void
offloads_neither_copy_the_payload_nor_write_to_the_guest(void **state __rte_unused)
{
	static struct frame frame;

	boot(0, SPLIT | FEATURE(NET_F_CSUM) | FEATURE(NET_F_HOST_TSO4) | FEATURE(NET_F_HOST_TSO6) |
			FEATURE(NET_F_HOST_ECN));
	FOR_SEEDS(400) {
		struct frame_spec spec = frame_random_spec(random_between(2000, 9000));
		const uint16_t gso_size = spec.udp || one_in(2) ? 0 : random_between(536, 1460);
		const uint16_t id = driver_next_id(out);

		spec.padding = 0;
		frame_build(&frame, &spec);

		const struct virtio_net_hdr header = frame_unfinish(&frame, &spec, gso_size);

		memcpy(frame_in_guest(id) - HEADER, &header, sizeof(header));
		memcpy(frame_in_guest(id), frame.bytes, frame.length);
		driver_offer(out, &(struct extent){buffer_address(id), HEADER + frame.length}, 1,
			     0);
		REQUIRE(check_finished(&spec, gso_size) > 0);
		REQUIRE(memcmp(frame_in_guest(id), frame.bytes, frame.length) == 0);
		REQUIRE(take_frame() == NULL && take_used() == 1);
	}
	shut_down();
}

/* virtio 1.2, 2.7.5.1: a split ring's descriptors and available ring are the driver's alone. */
static void
only_the_devices_areas_are_written(void **state __rte_unused)
{
	static uint8_t before[RAM];
	struct rte_mbuf *frames[RING_SIZE];

	boot(0, SPLIT | FEATURE(RING_F_EVENT_IDX));
	for (uint32_t i = 0; i < RING_SIZE; i++)
		send_frame(i, i % 2 == 0 ? LARGE : 64, 1, false);
	memcpy(before, rig->guest.ram, RAM);
	assert_int_equal(sluice_dequeue(rig->queue[SLUICE_DEQUEUE], pool, frames, RING_SIZE),
			 RING_SIZE);
	for (uint32_t i = RING_SIZE; i-- > 0;) {
		const struct vring_used *used = guest_at(&rig->guest, out->device_area);

		rte_pktmbuf_free(frames[i]);
		assert_null(take_frame());
		assert_int_equal(used->idx, i == 0 ? RING_SIZE : 0);
	}
	memcpy(before + (out->device_area - GUEST_BASE), guest_at(&rig->guest, out->device_area),
	       6 + 8 * RING_SIZE);
	assert_memory_equal(before, rig->guest.ram, RAM);
	assert_int_equal(take_used(), RING_SIZE);
	shut_down();
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_payload_stays_in_the_guest_and_the_headers_do_not),
		cmocka_unit_test(small_and_splintered_frames_are_copied),
		cmocka_unit_test(the_short_cut_lends_as_the_general_code_does),
		cmocka_unit_test(no_buffer_is_reused_early_or_lost),
		cmocka_unit_test(a_kept_frame_survives_the_truncation_of_its_memory),
		cmocka_unit_test(a_kept_frame_holds_up_no_request_and_keeps_its_memory),
		cmocka_unit_test(disabling_a_ring_completes_what_has_come_back),
		cmocka_unit_test(the_memory_of_one_departed_guest_at_most_is_kept),
		cmocka_unit_test(a_sleeping_queue_is_woken_to_return_a_loan),
		cmocka_unit_test(only_memory_that_is_mapped_for_dma_is_lent),
		cmocka_unit_test(nothing_is_lent_where_that_is_unsafe),
		cmocka_unit_test(nothing_is_lent_during_postcopy),
		cmocka_unit_test(offloads_neither_copy_the_payload_nor_write_to_the_guest),
		cmocka_unit_test(only_the_devices_areas_are_written),
	};

	env_init();
	pool = env_pool(4096, 2048);
	return cmocka_run_group_tests(tests, NULL, NULL);
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The limits of zero copy from the guest. Each must show in the port's status and in its log. */

#include "sender.h"
#include "unit.h"

#define MOST_LOANS 512
#define MOST_IN_FLIGHT 1024

static void
expect_reason(const char *text)
{
	assert_non_null(strstr(copy_reason(), text));
	AWAIT(is_logged(text));
}

static void
a_copied_frame_shows_although_the_next_is_lent(void **state __rte_unused)
{
	struct rte_mbuf *frames[2];

	sender_boot(RIG_PROMPT, SPLIT | FEATURE(NET_F_CSUM), 16);

	const uint16_t id = send_frame(0, LARGE, 1, false);
	const struct virtio_net_hdr deep = {VIRTIO_NET_HDR_F_NEEDS_CSUM, .csum_start = 1000};

	memcpy(frame_in_guest(id) - HEADER, &deep, sizeof(deep));
	send_frame(1, LARGE, 1, false);
	assert_int_equal(sluice_dequeue(rig->queue[SLUICE_DEQUEUE], pool, frames, 2), 2);
	assert_true(!is_lent(frames[0]) && is_lent(frames[1]));
	expect_reason("checksum lies too deep");
	rte_pktmbuf_free_bulk(frames, 2);
	shut_down();
}

static void
a_reason_is_logged_again_for_the_next_guest(void **state __rte_unused)
{
	struct rte_mempool *ordinary = pool;

	pool = env_pool(64, HEAD / 2);
	sender_boot(RIG_PROMPT, SPLIT, 16);
	for (int guest = 0; guest < 2; guest++) {
		assert_false(would_lend(LARGE, 1));
		expect_reason("no room for a frame's headers");
		/* Another error takes its place in the status. */
		rig_request(rig, VHOST_USER_SET_VRING_NUM, NULL, 0, NULL, 0);
		AWAIT(!is_logged("no room"));
		rig_disconnect(rig);
		REQUIRE(rig_boot(rig, SPLIT, 16));
	}
	shut_down();
	rte_mempool_free(pool);
	pool = ordinary;
}

static void
beyond_its_limits_a_ring_copies_and_then_waits(void **state __rte_unused)
{
	static struct rte_mbuf *frames[2 * MOST_IN_FLIGHT];
	uint32_t lent = 0;

	sender_boot(RIG_PROMPT, SPLIT, RTE_DIM(frames));
	for (size_t i = 0; i < RTE_DIM(frames); i++)
		driver_offer(out, &(struct extent){rig_seam(rig), HEADER + LARGE}, 1, 0);
	assert_int_equal(sluice_dequeue(rig->queue[SLUICE_DEQUEUE], pool, frames, RTE_DIM(frames)),
			 MOST_IN_FLIGHT);
	for (int i = 0; i < MOST_IN_FLIGHT; i++)
		lent += is_lent(frames[i]);
	assert_int_equal(lent, MOST_LOANS);
	expect_reason("loans have run out");
	assert_null(take_frame());
	rte_pktmbuf_free_bulk(frames, MOST_IN_FLIGHT);
	AWAIT((frames[0] = take_frame()) != NULL);
	rte_pktmbuf_free(frames[0]);
	shut_down();
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_copied_frame_shows_although_the_next_is_lent),
		cmocka_unit_test(a_reason_is_logged_again_for_the_next_guest),
		cmocka_unit_test(beyond_its_limits_a_ring_copies_and_then_waits),
	};

	env_init();
	pool = env_pool(4096, 2048);
	return cmocka_run_group_tests(tests, NULL, NULL);
}

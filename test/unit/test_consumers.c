/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Zero copy from the guest, under applications that are prompt, keep mbufs, or start to. */

#include <sys/eventfd.h>

#include <rte_malloc.h>

#include "sender.h"
#include "unit.h"

#define RING_SIZE 256
#define BURST 32
#define MOST_KEPT 1024
#define EVENT_IDX FEATURE(RING_F_EVENT_IDX)

/* An application that keeps its last mbufs, as a NIC's driver does. */
static struct {
	struct rte_mbuf *kept[MOST_KEPT];
	uint32_t keeps, taken, lent;
} app;

static void
let_go(struct rte_mbuf **m)
{
	REQUIRE(*m == NULL || is_intact(*m));
	rte_pktmbuf_free(*m);
	*m = NULL;
}

static void
let_go_of_all(void)
{
	for (size_t i = 0; i < RTE_DIM(app.kept); i++)
		let_go(&app.kept[i]);
}

/* Poll until the ring is empty. */
static void
run_app(void)
{
	struct rte_mbuf *burst[BURST];

	for (uint16_t count;
	     (count = sluice_dequeue(rig->queue[SLUICE_DEQUEUE], pool, burst, BURST)) > 0;) {
		for (uint16_t i = 0; i < count; i++) {
			REQUIRE(number_of(burst[i]) == app.taken++);
			app.lent += is_lent(burst[i]);
			if (app.keeps > 0)
				RTE_SWAP(burst[i], app.kept[app.taken % app.keeps]);
			let_go(&burst[i]);
		}
	}
}

static void
start(uint32_t port_flags, uint64_t features, uint32_t keeps)
{
	sender_boot(port_flags, features, RING_SIZE);
	app.keeps = keeps;
	app.taken = app.lent = 0;
}

static void
finish(void)
{
	let_go_of_all();
	shut_down();
}

static void
send_frames(uint32_t count)
{
	for (uint32_t i = 0; i < count; i++)
		send_frame(app.taken + i, LARGE, 1, false);
}

static const uint32_t kept_counts[] = {1, 2, 5, 31, 32, 100, MOST_KEPT};

/* Linux stops its queue when the ring is nearly full, until three quarters of it are back. */
static void
a_guest_that_waits_for_most_of_its_ring_is_woken(void **state __rte_unused)
{
	const uint32_t frames = RING_SIZE - 18;
	eventfd_t calls;

	FOR_LAYOUTS(features)
	{
		for (size_t i = 0; i < RTE_DIM(kept_counts); i++) {
			start(0, features | EVENT_IDX, kept_counts[i]);
			for (int round = 0; round < 12; round++) {
				send_frames(frames);
				driver_want_interrupt(out, frames * 3 / 4);
				eventfd_read(rig->call[SLUICE_DEQUEUE], &calls);
				run_app();
				assert_int_equal(eventfd_read(rig->call[SLUICE_DEQUEUE], &calls),
						 0);
				assert_int_equal(take_used(), frames);
			}
			assert_int_equal(app.lent, 0);
			assert_non_null(strstr(copy_reason(), "keeps mbufs"));
			AWAIT(is_logged("keeps mbufs"));
			finish();
		}
	}
}

/* netmap and AF_XDP drivers count used entries, and reuse that many of their oldest buffers. */
static void
a_guest_that_counts_completions_never_overwrites_a_frame(void **state __rte_unused)
{
	for (size_t i = 0; i <= RTE_DIM(kept_counts); i++) {
		uint32_t offered = 0, back = 0;

		start(0, SPLIT, i < RTE_DIM(kept_counts) ? kept_counts[i] : 0);
		while (offered < 2000) {
			/* The driver fails unless the buffer is the oldest, and then overwrites it.
			 */
			for (; offered - back < 16; offered++)
				send_frame(offered, offered % 2 == 0 ? LARGE : 64, 1, false);
			run_app();
			back += take_used();
			assert_int_equal(back, offered);
		}
		assert_int_equal(app.lent, app.keeps == 0 ? 1000 - SLUICE_ZERO_COPY_PROBES : 0);
		finish();
	}
}

static void
earn_loans(void)
{
	app.keeps = app.lent = 0;
	AWAIT((send_frames(BURST), run_app(), take_used(), app.lent > 0));
	assert_string_equal(copy_reason(), "");
}

static void
a_prompt_application_is_lent_all_but_its_first_frames(void **state __rte_unused)
{
	FOR_LAYOUTS(features)
	{
		start(0, features | FEATURE(F_IN_ORDER), 0);
		send_frames(SLUICE_ZERO_COPY_PROBES);
		run_app();
		assert_int_equal(app.lent, 0);
		assert_non_null(strstr(copy_reason(), "has yet to show"));
		assert_int_equal(take_used(), SLUICE_ZERO_COPY_PROBES);
		send_frames(RING_SIZE);
		run_app();
		assert_int_equal(app.lent, RING_SIZE);
		assert_int_equal(take_used(), RING_SIZE);
		assert_string_equal(copy_reason(), "");
		assert_false(is_logged("copying"));
		finish();
	}
}

static void
lending_stops_when_a_prompt_application_starts_to_keep(void **state __rte_unused)
{
	FOR_LAYOUTS(features)
	{
		start(0, features, 0);
		earn_loans();
		app.keeps = MOST_KEPT;
		app.lent = 0;
		send_frames(RING_SIZE);
		run_app();
		/* The guest waits, since no buffer goes back while it may still be read. */
		assert_int_equal(app.lent, BURST);
		assert_int_equal(take_used(), 0);
		assert_non_null(strstr(copy_reason(), "started to keep"));
		AWAIT(is_logged("started to keep"));
		let_go_of_all();
		run_app();
		assert_int_equal(take_used(), RING_SIZE);
		earn_loans();
		finish();
	}
}

static void
copies_push_the_loans_out_of_an_application_that_keeps_a_few(void **state __rte_unused)
{
	start(0, SPLIT, 0);
	earn_loans();
	app.keeps = 100;
	for (int round = 0; round < 10; round++) {
		send_frames(RING_SIZE);
		run_app();
		assert_int_equal(take_used(), RING_SIZE);
	}
	finish();
}

static void
a_broken_promise_ends_lending_too(void **state __rte_unused)
{
	start(RIG_PROMPT, SPLIT, MOST_KEPT);
	send_frames(2 * BURST);
	run_app();
	assert_int_equal(app.lent, 2 * BURST);
	AWAIT((run_app(), is_logged("started to keep")));
	send_frames(BURST);
	run_app();
	assert_int_equal(app.lent, 2 * BURST);
	assert_int_equal(take_used(), 0);
	let_go_of_all();
	run_app();
	assert_int_equal(take_used(), 3 * BURST);
	earn_loans();
	finish();
}

static void
a_probe_that_is_kept_without_further_traffic_counts_against_it(void **state __rte_unused)
{
	start(0, SPLIT, 1);
	send_frames(1);
	AWAIT((run_app(), strstr(copy_reason(), "keeps mbufs") != NULL));
	assert_int_equal(take_used(), 1);
	/* The probe outlives the port. */
	rig_destroy(rig);
	let_go_of_all();
	REQUIRE(rte_mempool_full(pool));
}

/* The queue drops frames that are too long only once it has made probes of them. */
static void
probes_that_the_application_never_saw_earn_it_nothing(void **state __rte_unused)
{
	start(0, SPLIT, MOST_KEPT);
	sluice_queue_start(rig->queue[SLUICE_DEQUEUE],
			   &(struct sluice_queue_config){.max_frame = LARGE});
	for (uint32_t i = 0; i < 2 * SLUICE_ZERO_COPY_PROBES; i++) {
		send_frame(i, 9000, 1, false);
		AWAIT((run_app(), take_used() == 1));
	}
	send_frames(RING_SIZE);
	run_app();
	assert_int_equal(app.taken, RING_SIZE);
	assert_int_equal(take_used(), RING_SIZE);
	finish();
}

static void
a_pool_with_pinned_buffers_gets_copies(void **state __rte_unused)
{
	const size_t size = (size_t)64 * RTE_MBUF_DEFAULT_BUF_SIZE;
	void *memory = rte_malloc(NULL, size, 0);
	const struct rte_pktmbuf_extmem area = {memory, rte_malloc_virt2iova(memory), size,
						RTE_MBUF_DEFAULT_BUF_SIZE};
	struct rte_mempool *ordinary = pool;

	pool = rte_pktmbuf_pool_create_extbuf("pinned", 64, 0, 0, RTE_MBUF_DEFAULT_BUF_SIZE,
					      SOCKET_ID_ANY, &area, 1);
	REQUIRE(pool != NULL);
	start(RIG_PROMPT, SPLIT, 0);
	assert_false(would_lend(LARGE, 1));
	assert_false(would_lend(9000, 1));
	assert_non_null(strstr(copy_reason(), "pinned external buffers"));
	AWAIT(is_logged("pinned external buffers"));
	finish();
	rte_mempool_free(pool);
	rte_free(memory);
	pool = ordinary;
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_guest_that_waits_for_most_of_its_ring_is_woken),
		cmocka_unit_test(a_guest_that_counts_completions_never_overwrites_a_frame),
		cmocka_unit_test(a_prompt_application_is_lent_all_but_its_first_frames),
		cmocka_unit_test(lending_stops_when_a_prompt_application_starts_to_keep),
		cmocka_unit_test(copies_push_the_loans_out_of_an_application_that_keeps_a_few),
		cmocka_unit_test(a_broken_promise_ends_lending_too),
		cmocka_unit_test(a_probe_that_is_kept_without_further_traffic_counts_against_it),
		cmocka_unit_test(probes_that_the_application_never_saw_earn_it_nothing),
		cmocka_unit_test(a_pool_with_pinned_buffers_gets_copies),
	};

	env_init();
	pool = env_pool(4096, 2048);
	return cmocka_run_group_tests(tests, NULL, NULL);
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The choices that a queue makes by measuring. Time is simulated, so nothing here is timed. */

#include "datapath/backoff.h"
#include "datapath/queue.h"
#include "sender.h"
#include "unit.h"

#define SAMPLES (100 * TRIAL_INTERVAL)

/* Return how many samples in a hundred were done the alternative way. */
static unsigned int
run_trial(struct trial *trial, uint32_t usual_cost, uint32_t alternative_cost)
{
	unsigned int alternatives = 0;

	for (int i = 0; i < SAMPLES; i++) {
		const bool alternative = trial_wants_alternative(trial);

		alternatives += alternative;
		trial_record(trial, alternative ? alternative_cost : usual_cost, 85);
	}
	return alternatives * 100 / SAMPLES;
}

static void
a_trial_follows_what_is_clearly_quicker(void **state __rte_unused)
{
	struct trial trial = {0};

	assert_in_range(run_trial(&trial, 100, 90), 1, 3);
	assert_in_range(run_trial(&trial, 100, 80), 95, 99);
	assert_in_range(run_trial(&trial, 100, 100), 1, 5);
	assert_in_range(run_trial(&trial, UINT32_MAX, UINT32_MAX / 2), 95, 99);
}

/* What a guest has sent by the time that the ring is next emptied, and how long that takes. */
struct pace {
	uint16_t frames;
	uint32_t nanoseconds;
};

/* Return how many times in a hundred an empty ring was followed by a pause, rounded up. */
static unsigned int
run_guest(struct backoff *backoff, struct pace polled, struct pace paused)
{
	static uint64_t now;
	const unsigned int visits = 200000;
	unsigned int pauses = 0;

	for (unsigned int i = 0; i < visits; i++) {
		const struct pace pace = backoff->until != 0 ? paused : polled;

		now += rte_get_tsc_hz() * pace.nanoseconds / NS_PER_S;
		backoff_note_frames(backoff, pace.frames);
		if (backoff->watching)
			backoff_note_empty(backoff, now);
		pauses += backoff->until != 0;
	}
	return (pauses * 100 + visits - 1) / visits;
}

static const struct pace hampered = {32, 3200}, left_alone = {128, 10000}, waiting = {32, 10000};

static void
a_guest_that_gains_from_pauses_gets_them(void **state __rte_unused)
{
	struct backoff backoff = {.enabled = true}, disabled = {0};

	assert_in_range(run_guest(&backoff, hampered, left_alone), 85, 100);
	assert_int_equal(run_guest(&disabled, hampered, left_alone), 0);
}

static void
a_guest_that_waits_for_replies_gets_few(void **state __rte_unused)
{
	struct backoff backoff = {.enabled = true};

	run_guest(&backoff, hampered, left_alone);
	run_guest(&backoff, hampered, waiting);
	assert_in_range(run_guest(&backoff, hampered, waiting), 1, 4);
}

static void
a_guest_that_is_not_busy_gets_none(void **state __rte_unused)
{
	const struct pace slow = {1, 2 * BACKOFF_BUSY_NS};
	struct backoff backoff = {.enabled = true};

	run_guest(&backoff, hampered, left_alone);
	run_guest(&backoff, slow, slow);
	assert_int_equal(run_guest(&backoff, slow, slow), 0);
}

static void
an_idle_ring_has_one_pause_at_most(void **state __rte_unused)
{
	struct backoff backoff = {.enabled = true};

	for (int i = 0; i < 10 && backoff.until == 0; i++)
		run_guest(&backoff, hampered, left_alone);
	assert_true(backoff.watching);
	backoff_note_empty(&backoff, backoff.until);
	assert_false(backoff.watching);
	assert_int_equal(backoff.until, 0);
}

static void
a_pause_holds_frames_back_unless_the_queue_is_armed(void **state __rte_unused)
{
	struct rte_mbuf *m;

	sender_boot(0, SPLIT, 64);
	rig_configure(rig, SLUICE_QUEUE_BACKOFF);

	struct sluice_queue *queue = rig->queue[SLUICE_DEQUEUE];

	rte_pktmbuf_free(pass_frame(1, 64, 1));
	assert_true(queue->backoff.enabled);
	queue->backoff.watching = true;
	queue->backoff.until = UINT64_MAX;
	send_frame(2, 64, 1, false);
	assert_null(take_frame());
	queue->backoff.until = 1;
	AWAIT((m = take_frame()) != NULL);
	rte_pktmbuf_free(m);

	sluice_queue_arm(queue, true);
	queue->backoff.watching = true;
	queue->backoff.until = UINT64_MAX;
	rte_pktmbuf_free(pass_frame(3, 64, 1));
	shut_down();
}

static void
a_guest_that_sleeps_gets_none(void **state __rte_unused)
{
	sender_boot(0, SPLIT | FEATURE(RING_F_EVENT_IDX), 64);
	rig_configure(rig, SLUICE_QUEUE_BACKOFF);
	assert_int_equal(run_guest(&rig->queue[SLUICE_DEQUEUE]->backoff, hampered, left_alone), 0);
	shut_down();
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_trial_follows_what_is_clearly_quicker),
		cmocka_unit_test(a_guest_that_gains_from_pauses_gets_them),
		cmocka_unit_test(a_guest_that_waits_for_replies_gets_few),
		cmocka_unit_test(a_guest_that_is_not_busy_gets_none),
		cmocka_unit_test(a_guest_that_sleeps_gets_none),
		cmocka_unit_test(an_idle_ring_has_one_pause_at_most),
		cmocka_unit_test(a_pause_holds_frames_back_unless_the_queue_is_armed),
	};

	env_init();
	pool = env_pool(256, 2048);
	return cmocka_run_group_tests(tests, NULL, NULL);
}

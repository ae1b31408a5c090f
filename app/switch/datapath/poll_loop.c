/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "poll_loop.h"

#include <unistd.h>

#include <rte_launch.h>

#include "common/clock.h"
#include "common/grace.h"
#include "core.h"
#include "interrupts.h"
#include "tx_queue.h"

enum {
	/*
	 * A stream that has had nothing for this long is quiet. With --sleep, such a core sleeps.
	 */
	QUIET_AFTER_US = 200,
	/*
	 * While some stream is active, the quiet ones get one part in so many of the core's time.
	 */
	QUIET_SHARE = 32,
	/* An empty poll that took longer was interrupted, and is not charged for all of it. */
	LONGEST_EMPTY_POLL_US = 2,
	/* How long a core sleeps at most, unless it is sure to be woken for everything. */
	NAP_MS = 4,
};

static atomic_bool halting;
static uint64_t quiet_after, longest_empty_poll; /* In TSC cycles. */

static inline void
swap_streams(struct core *core, unsigned int a, unsigned int b)
{
	struct stream *stream = core->streams[a];

	core->streams[a] = core->streams[b];
	core->streams[b] = stream;
}

static inline void
poll_active(struct core *core)
{
	for (unsigned int i = core->active; i-- > 0;) {
		struct stream *stream = core->streams[i];

		if (unlikely(stream->debt != 0)) {
			stream->debt--;
			continue;
		}
		stream->poll(core, stream);
		if (unlikely(core->now - stream->busy_at > quiet_after))
			swap_streams(core, i, --core->active);
	}
}

/* There must be a quiet stream. Return whether it had traffic, which makes it active. */
static inline bool
poll_next_quiet(struct core *core)
{
	struct stream *stream;

	if (++core->next_quiet >= core->stream_count || core->next_quiet < core->active)
		core->next_quiet = core->active;
	stream = core->streams[core->next_quiet];
	stream->poll(core, stream);
	if (stream->busy_at != core->now)
		return false;
	swap_streams(core, core->next_quiet, core->active++);
	return true;
}

static void
poll_all_quiet(struct core *core)
{
	for (unsigned int left = core->stream_count - core->active; left > 0; left--)
		poll_next_quiet(core);
}

/*
 * Every cycle that passes earns one of credit, and a cycle spent on a quiet stream in vain costs
 * QUIET_SHARE. Idle guests then take the same small share of a busy core however many they are.
 * Credit is spent only once some has built up, so that most rounds do not come here at all.
 */
static __rte_noinline void
poll_quiet_on_credit(struct core *core)
{
	uint64_t before = rte_rdtsc();

	for (unsigned int left = core->stream_count - core->active;
	     left > 0 && core->quiet_credit > 0; left--) {
		const bool had_traffic = poll_next_quiet(core);
		const uint64_t after = rte_rdtsc();

		if (!had_traffic)
			core->quiet_credit -=
				(int64_t)RTE_MIN(after - before, longest_empty_poll) * QUIET_SHARE;
		before = after;
	}
	core->quiet_credit = RTE_MIN(core->quiet_credit, 0);
}

static inline void
poll_round(struct core *core)
{
	if (core->active == 0) {
		poll_all_quiet(core);
		return;
	}
	poll_active(core);
	if (core->quiet_credit > (int64_t)longest_empty_poll * 4)
		poll_quiet_on_credit(core);
}

/* Sleep until there are packets, or the core must halt. All its streams are quiet. */
static void
sleep_until_traffic(struct core *core)
{
	struct rte_epoll_event events[16];

	for (;;) {
		const bool sure = interrupts_arm(core, true);

		/* A NIC raises no interrupt for the frames that came before it was armed. */
		poll_all_quiet(core);
		if (core->busy || halting)
			break;
		rte_rcu_qsbr_thread_offline(grace, core->index);
		rte_epoll_wait(core->epoll_fd, events, RTE_DIM(events),
			       sure && LIST_EMPTY(&core->tended) ? -1 : NAP_MS);
		rte_rcu_qsbr_thread_online(grace, core->index);
		core->now = rte_rdtsc();
		tx_queues_tend(core);
	}
	interrupts_arm(core, false);
}

static int
core_main(void *arg)
{
	struct core *core = arg;

	core->now = rte_rdtsc();
	rte_rcu_qsbr_thread_online(grace, core->index);
	while (!atomic_load_explicit(&halting, memory_order_relaxed)) {
		uint64_t elapsed;

		core->busy = false;
		poll_round(core);
		if (settings.sleep && core->active == 0)
			sleep_until_traffic(core);
		elapsed = rte_rdtsc() - core->now;
		if (core->busy)
			statistic_add(&core->busy_cycles, elapsed);
		core->quiet_credit += (int64_t)elapsed;
		core->now += elapsed;
		if (unlikely(!LIST_EMPTY(&core->tended)))
			tx_queues_tend(core);
		rte_rcu_qsbr_quiescent(grace, core->index);
	}
	rte_rcu_qsbr_thread_offline(grace, core->index);
	return 0;
}

void
cores_launch(void)
{
	quiet_after = microseconds_to_cycles(QUIET_AFTER_US);
	longest_empty_poll = microseconds_to_cycles(LONGEST_EMPTY_POLL_US);
	halting = false;
	for (unsigned int i = 0; i < core_total && !settings.dry_run; i++) {
		if (cores[i]->stream_count == 0 && LIST_EMPTY(&cores[i]->tended))
			continue;
		interrupts_watch(cores[i], true);
		rte_eal_remote_launch(core_main, cores[i], cores[i]->lcore);
	}
}

void
cores_halt(void)
{
	halting = true;
	for (unsigned int i = 0; i < core_total; i++)
		core_wake(cores[i]);
	for (unsigned int i = 0; i < core_total; i++) {
		/* EAL would spin here, perhaps on the very CPU that the core needs. */
		while (rte_eal_get_lcore_state(cores[i]->lcore) == RUNNING)
			usleep(10);
		rte_eal_wait_lcore(cores[i]->lcore);
		interrupts_watch(cores[i], false);
	}
}

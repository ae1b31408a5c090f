/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "core.h"

#include <errno.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <rte_cycles.h>
#include <rte_launch.h>
#include <rte_lcore.h>
#include <rte_malloc.h>

#include "common/grace.h"
#include "common/report.h"
#include "ports/mbufs.h"
#include "ports/port.h"
#include "tx_cleanup.h"

enum {
	/* Empty polls in a row after which a stream counts as quiet. */
	QUIET_AFTER = 128,
	/* With --sleep: how long a core polls in vain before it sleeps. */
	SLEEP_AFTER_US = 200,
	/* How long it then sleeps at most, unless it has only vhost ports. */
	NAP_MS = 4,
};

struct core *cores[RTE_MAX_LCORE];
unsigned int core_total;

static atomic_bool halting;

/* Polling */

static inline void
swap_streams(struct core *core, unsigned int a, unsigned int b)
{
	struct stream *stream = core->streams[a];

	core->streams[a] = core->streams[b];
	core->streams[b] = stream;
}

static inline unsigned int
poll_active(struct core *core)
{
	unsigned int total = 0;

	for (unsigned int i = core->active; i-- > 0;) {
		struct stream *stream = core->streams[i];
		const unsigned int received = stream->poll(core, stream);

		total += received;
		if (received != 0)
			stream->empty_polls = 0;
		else if (++stream->empty_polls == QUIET_AFTER)
			swap_streams(core, i, --core->active);
	}
	return total;
}

/* Poll the next `count` quiet streams, in turn. */
static inline unsigned int
poll_quiet(struct core *core, unsigned int count)
{
	unsigned int total = 0;

	for (count = RTE_MIN(count, core->stream_count - core->active); count > 0; count--) {
		struct stream *stream;
		unsigned int received;

		if (++core->next_quiet >= core->stream_count || core->next_quiet < core->active)
			core->next_quiet = core->active;
		stream = core->streams[core->next_quiet];
		received = stream->poll(core, stream);
		if (received != 0) {
			total += received;
			stream->empty_polls = 0;
			swap_streams(core, core->next_quiet, core->active++);
		}
	}
	return total;
}

/*
 * A busy round visits one quiet stream for each active one. Idle guests, however many, then cost
 * a burst one empty poll, and a quiet stream waits for at most as many bursts as there are streams.
 */
static inline unsigned int
poll_round(struct core *core)
{
	const unsigned int received = poll_active(core);

	return received + poll_quiet(core, received != 0 ? core->active : core->stream_count);
}

/* Sleeping */

static void
drain_wake_fd(int fd, void *arg __rte_unused)
{
	eventfd_t count;

	eventfd_read(fd, &count);
}

void
core_wake(struct core *core)
{
	eventfd_write(core->wake_fd, 1);
}

/* Under UIO all of a NIC's queues share one interrupt, which only one of them can watch. */
static bool
has_interrupt(const struct stream *stream)
{
	if (!ports[stream->port].interrupts ||
	    rte_eth_dev_rx_intr_disable(stream->port, stream->queue) != 0)
		return false;
	return stream->queue == 0 ||
	       rte_eth_dev_rx_intr_ctl_q_get_fd(stream->port, stream->queue) !=
		       rte_eth_dev_rx_intr_ctl_q_get_fd(stream->port, 0);
}

static void
watch_interrupts(struct core *core, bool watch)
{
	const int operation = watch ? RTE_INTR_EVENT_ADD : RTE_INTR_EVENT_DEL;

	for (unsigned int i = 0; i < core->stream_count; i++) {
		struct stream *stream = core->streams[i];

		if (watch ? has_interrupt(stream) : stream->interrupts)
			stream->interrupts =
				rte_eth_dev_rx_intr_ctl_q(stream->port, stream->queue,
							  core->epoll_fd, operation, NULL) == 0 &&
				watch;
	}
}

/* Return whether every stream is sure to wake the core. Of other drivers we cannot know that. */
static bool
arm_interrupts(struct core *core, bool arm)
{
	bool sure = true;

	for (unsigned int i = 0; i < core->stream_count; i++) {
		const struct stream *stream = core->streams[i];

		sure &= stream->interrupts && ports[stream->port].vhost != NULL;
		if (stream->interrupts && arm)
			sure &= rte_eth_dev_rx_intr_enable(stream->port, stream->queue) == 0;
		else if (stream->interrupts)
			rte_eth_dev_rx_intr_disable(stream->port, stream->queue);
	}
	return sure;
}

static unsigned int
poll_all(struct core *core)
{
	const unsigned int received = poll_active(core);

	return received + poll_quiet(core, core->stream_count);
}

/* Sleep until there are packets, or the core must halt. Return how many were forwarded. */
static unsigned int
sleep_until_traffic(struct core *core, uint64_t *woken_at)
{
	struct rte_epoll_event events[16];
	unsigned int received;

	for (;;) {
		const int timeout =
			arm_interrupts(core, true) && !tx_cleanup_is_needed() ? -1 : NAP_MS;

		/* A NIC raises no interrupt for the frames that came before it was armed. */
		received = poll_all(core);
		if (received != 0 || halting)
			break;
		rte_rcu_qsbr_thread_offline(grace, core->index);
		rte_epoll_wait(core->epoll_fd, events, RTE_DIM(events), timeout);
		rte_rcu_qsbr_thread_online(grace, core->index);
		*woken_at = rte_rdtsc();
		if (tx_cleanup_is_needed())
			tx_cleanup_run(core, *woken_at);
	}
	arm_interrupts(core, false);
	return received;
}

/* The loop */

static int
core_main(void *arg)
{
	const uint64_t patience =
		settings.sleep ? rte_get_tsc_hz() / US_PER_S * SLEEP_AFTER_US : UINT64_MAX;
	struct core *core = arg;
	uint64_t started = rte_rdtsc(), last_busy = started;

	rte_rcu_qsbr_thread_online(grace, core->index);
	while (!atomic_load_explicit(&halting, memory_order_relaxed)) {
		unsigned int received = poll_round(core);
		uint64_t now;

		if (received == 0 && started - last_busy > patience)
			received = sleep_until_traffic(core, &started);
		now = rte_rdtsc();
		if (received != 0) {
			statistic_add(&core->busy_cycles, now - started);
			statistic_add(&core->received, received);
			last_busy = now;
		}
		started = now;
		if (unlikely(tx_cleanup_is_needed()))
			tx_cleanup_run(core, now);
		rte_rcu_qsbr_quiescent(grace, core->index);
	}
	rte_rcu_qsbr_thread_offline(grace, core->index);
	return 0;
}

void
cores_launch(void)
{
	halting = false;
	for (unsigned int i = 0; i < core_total; i++) {
		if (cores[i]->stream_count == 0)
			continue;
		watch_interrupts(cores[i], true);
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
		watch_interrupts(cores[i], false);
	}
}

/* Set-up */

struct core *
core_of_lcore(unsigned int lcore)
{
	for (unsigned int i = 0; i < core_total; i++) {
		if (cores[i]->lcore == lcore)
			return cores[i];
	}
	return NULL;
}

static void *
allocate_near(size_t size, int node)
{
	void *memory = rte_zmalloc_socket(NULL, size, 0, node);

	return memory != NULL ? memory : rte_zmalloc(NULL, size, 0);
}

static int
add_core(unsigned int lcore)
{
	const int node = (int)rte_lcore_to_socket_id(lcore);
	struct core *core = allocate_near(sizeof(*core), node);

	if (core != NULL)
		core->streams = allocate_near(sizeof(struct stream *[MAX_PORTS][MAX_QUEUES]), node);
	if (core == NULL || core->streams == NULL)
		return fail("cannot set up lcore %u: EAL is out of memory", lcore);
	core->index = core_total;
	core->lcore = lcore;
	core->node = node;
	core->pool = mbufs_pool(node);
	core->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
	core->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	core->wake_event.epdata.event = EPOLLIN;
	core->wake_event.epdata.cb_fun = drain_wake_fd;
	if (core->epoll_fd < 0 || core->wake_fd < 0 ||
	    rte_epoll_ctl(core->epoll_fd, EPOLL_CTL_ADD, core->wake_fd, &core->wake_event) != 0)
		return fail("cannot set up lcore %u: %s", lcore, strerror(errno));
	rte_rcu_qsbr_thread_register(grace, core->index);
	counter_tables[lcore] = core->counters;
	cores[core_total++] = core;
	return 0;
}

int
cores_init(void)
{
	unsigned int lcore;

	RTE_LCORE_FOREACH_WORKER(lcore) {
		if (add_core(lcore) != 0)
			return -1;
	}
	return 0;
}

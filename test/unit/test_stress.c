/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/*
 * Control changes against running bursts. A guest sends numbered frames, a polling thread echoes
 * them, and neither pauses for what the front end and the application do meanwhile. No frame may be
 * lost, repeated or changed, on that port or on a bystander.
 */

#include <pthread.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "datapath/gate.h"
#include "rig.h"
#include "unit.h"

#define RAM (1u << 20)
#define RING_SIZE 64
#define BUFFER 4096
#define BURST 32
#define LIVES 8
#define CHANGES_PER_LIFE 100

struct tenant {
	struct rig *rig;
	uint64_t features;
	struct rte_mempool *pool;
	pthread_t guest_thread, polling_thread;
	atomic_bool guest_runs, polling;
	_Atomic uint64_t echoed;
};

static bool zero_copy;

static uint64_t
buffer_address(enum sluice_direction direction, uint16_t id)
{
	return GUEST_BASE + 4 * PAGE + 99 + (2 * id + direction) * BUFFER;
}

static uint32_t
frame_length(uint64_t number)
{
	return 12 + 60 + number * 37 % 3000;
}

/*
 * Write frame `number` with its header. A ring that stops may give a lent buffer back early, so
 * with zero copy the part that can be lent is left as the zeros that it starts as.
 */
static void
write_frame(uint8_t *bytes, uint64_t number)
{
	const uint32_t most = zero_copy ? 12 + SLUICE_ZERO_COPY_HEAD : BUFFER;

	memset(bytes, 0, 12);
	memset(bytes + 12, (int)number, RTE_MIN(frame_length(number), most) - 12);
	memcpy(bytes + 12, &number, sizeof(number));
}

static void
check_echo(struct tenant *tenant, const uint8_t *found, uint32_t length)
{
	uint8_t expected[BUFFER] = {0};
	uint64_t number;

	memcpy(&number, found + 12, sizeof(number));
	/* After a disconnection, the frames that were on loan come again. */
	REQUIRE(number == tenant->echoed || (zero_copy && tenant->echoed - number <= RING_SIZE));
	write_frame(expected, number);
	REQUIRE(length == frame_length(number));
	REQUIRE(memcmp(found + 12, expected + 12, length - 12) == 0);
	if (number == tenant->echoed)
		atomic_store_explicit(&tenant->echoed, number + 1, memory_order_relaxed);
}

static void
guest_turn(struct tenant *tenant)
{
	struct driver *in = &tenant->rig->driver[SLUICE_ENQUEUE];
	struct driver *out = &tenant->rig->driver[SLUICE_DEQUEUE];
	struct completion completion;

	while (driver_take(in, &completion))
		check_echo(tenant,
			   guest_at(in->guest, buffer_address(SLUICE_ENQUEUE, completion.id)),
			   completion.written);
	while (driver_room(in) > 0)
		driver_offer(in,
			     &(struct extent){buffer_address(SLUICE_ENQUEUE, driver_next_id(in)),
					      BUFFER},
			     1, 0);
	while (driver_take(out, &completion))
		continue;
	while (driver_room(out) > 0) {
		const struct extent extent = {buffer_address(SLUICE_DEQUEUE, driver_next_id(out)),
					      frame_length(out->offered)};

		write_frame(guest_at(out->guest, extent.address), out->offered);
		driver_offer(out, &extent, 1, 0);
	}
}

static void *
run_guest(void *arg)
{
	struct tenant *tenant = arg;

	for (; tenant->guest_runs; env_pause())
		guest_turn(tenant);
	return NULL;
}

/* It rests only now and then, so that a change usually finds it inside a burst. */
static void *
poll_port(void *arg)
{
	struct tenant *tenant = arg;
	struct sluice_queue **queue = tenant->rig->queue;
	struct rte_mbuf *packets[BURST];
	uint16_t count = 0, sent = 0;

	for (unsigned int turn = 0; tenant->polling; turn++) {
		if (sent == count) {
			rte_pktmbuf_free_bulk(packets, count);
			count = sluice_dequeue(queue[SLUICE_DEQUEUE], tenant->pool, packets, BURST);
			sent = 0;
		}
		sent += sluice_enqueue(queue[SLUICE_ENQUEUE], packets + sent, count - sent);
		if (turn % 64 == 0)
			sluice_queue_arm(queue[SLUICE_DEQUEUE], false);
		if (turn % 512 == 0)
			env_pause();
	}
	rte_pktmbuf_free_bulk(packets, count);
	return NULL;
}

static void
tenant_start(struct tenant *tenant, uint64_t features)
{
	tenant->rig = rig_create(zero_copy ? RIG_ZERO_COPY | RIG_PROMPT : 0, RAM);
	tenant->features = features;
	tenant->echoed = 0;
	tenant->guest_runs = tenant->polling = true;
	REQUIRE(rig_boot(tenant->rig, features, RING_SIZE));
	REQUIRE(pthread_create(&tenant->guest_thread, NULL, run_guest, tenant) == 0);
	REQUIRE(pthread_create(&tenant->polling_thread, NULL, poll_port, tenant) == 0);
}

/* The port goes while its guest is connected and sending. */
static void
tenant_remove(struct tenant *tenant)
{
	tenant->polling = false;
	pthread_join(tenant->polling_thread, NULL);
	sluice_port_destroy(tenant->rig->port);
	tenant->guest_runs = false;
	pthread_join(tenant->guest_thread, NULL);
	tenant->rig->port = NULL;
	rig_destroy(tenant->rig);
	REQUIRE(rte_mempool_full(tenant->pool));
}

static void
await_traffic(struct tenant *tenant)
{
	/* More than can have been on its way already. */
	uint64_t goal = tenant->echoed + RING_SIZE + 1;

	AWAIT(tenant->echoed >= goal);
}

static void
replace_memory_table(struct tenant *tenant)
{
	rig_share_memory_anew(tenant->rig, (uint64_t)random_between(4, RAM / PAGE - 1) * PAGE);
}

static void
disable_and_enable(struct tenant *tenant)
{
	uint32_t ring = random_below(2);

	for (uint32_t on = 0; on < 2; on++)
		REQUIRE(rig_request_state(tenant->rig, VHOST_USER_SET_VRING_ENABLE, ring, on) == 0);
}

static void
stop_and_start_ring(struct tenant *tenant)
{
	uint32_t ring = random_below(2);
	uint64_t state = rig_request_state(tenant->rig, VHOST_USER_GET_VRING_BASE, ring, 0);

	REQUIRE(rig_start_ring(tenant->rig, ring, state >> 32));
}

static void
swap_call_fd(struct tenant *tenant)
{
	int fd = eventfd(0, 0);

	REQUIRE(rig_request_u64(tenant->rig, VHOST_USER_SET_VRING_CALL, random_below(2), fd) == 0);
	close(fd);
}

static void
swap_dirty_log(struct tenant *tenant)
{
	uint64_t logging = one_in(2) ? RTE_BIT64(VHOST_F_LOG_ALL) : 0;
	struct guest log;

	REQUIRE(rig_share_log(tenant->rig, &log));
	REQUIRE(rig_negotiate(tenant->rig, tenant->features | logging));
	guest_destroy(&log);
}

static void
reconnect(struct tenant *tenant)
{
	rig_reconnect(tenant->rig);
}

static void
reconfigure_queues(struct tenant *tenant)
{
	sluice_queue_stop(tenant->rig->queue[random_below(2)]);
	REQUIRE(sluice_port_spread(tenant->rig->port, random_below(2), random_below(2)) == 0);
	rig_configure(tenant->rig, one_in(3) ? SLUICE_QUEUE_GENERAL : 0);
}

static void
inspect(struct tenant *tenant)
{
	struct sluice_ring_status status;

	REQUIRE(sluice_port_ring(tenant->rig->port, random_below(2), &status) == 0);
	REQUIRE(status.started && status.enabled && !status.broken);
	for (int direction = 0; direction < 2; direction++)
		for (int counter = SLUICE_FIRST_DROP; counter < SLUICE_QUEUE_COUNTERS; counter++)
			REQUIRE(rig_counter(tenant->rig, direction, counter) == 0);
	sluice_port_reset_counters(tenant->rig->port);
}

static void
no_change_disturbs_traffic(void **state __rte_unused)
{
	static void (*const changes[])(struct tenant *) = {
		replace_memory_table,
		replace_memory_table,
		disable_and_enable,
		stop_and_start_ring,
		swap_call_fd,
		swap_dirty_log,
		reconnect,
		reconfigure_queues,
		inspect,
	};
	static struct tenant victim, bystander;

	victim.pool = env_pool(256, 2048);
	bystander.pool = env_pool(256, 2048);
	tenant_start(&bystander, SPLIT);

	const unsigned int fds = open_fds();

	FOR_SEEDS(LIVES) {
		tenant_start(&victim, (seed & 1 ? PACKED : SPLIT) |
					      (seed & 2 ? FEATURE(NET_F_MRG_RXBUF) : 0) |
					      (seed & 4 ? FEATURE(F_IN_ORDER) : 0));
		for (int i = 1; i <= CHANGES_PER_LIFE; i++) {
			changes[random_below(RTE_DIM(changes))](&victim);
			if (i % 10 == 0)
				await_traffic(&victim);
		}
		tenant_remove(&victim);
		await_traffic(&bystander);
		assert_int_equal(open_fds(), fds);
	}
	tenant_remove(&bystander);
}

int
main(int argc, char **argv)
{
	const struct CMUnitTest tests[] = {cmocka_unit_test(no_change_disturbs_traffic)};

	env_init();
	if (argc > 1 && strcmp(argv[1], "fenced") == 0)
		gate_use_fences();
	zero_copy = argc > 1 && strcmp(argv[1], "zero-copy") == 0;
	return cmocka_run_group_tests(tests, NULL, NULL);
}

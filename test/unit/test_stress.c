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

#include "gate.h"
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

static uint64_t
buffer_address(enum sluice_direction direction, uint64_t number)
{
	return GUEST_BASE + 4 * PAGE + 99 + (2 * (number % RING_SIZE) + direction) * BUFFER;
}

/* Write frame `number` with its header, and return their length. */
static uint32_t
write_frame(uint8_t *bytes, uint64_t number)
{
	uint32_t length = 12 + 60 + number * 37 % 3000;

	memset(bytes, 0, 12);
	memset(bytes + 12, (int)number, length - 12);
	memcpy(bytes + 12, &number, sizeof(number));
	return length;
}

static void
guest_turn(struct tenant *tenant)
{
	struct driver *in = &tenant->rig->driver[SLUICE_ENQUEUE];
	struct driver *out = &tenant->rig->driver[SLUICE_DEQUEUE];
	struct completion completion;
	uint8_t expected[BUFFER];

	for (uint64_t number = in->taken; driver_take(in, &completion); number++) {
		uint8_t *found = guest_at(in->guest, buffer_address(SLUICE_ENQUEUE, number));

		REQUIRE(completion.written == write_frame(expected, number));
		REQUIRE(memcmp(found + 12, expected + 12, completion.written - 12) == 0);
	}
	atomic_store_explicit(&tenant->echoed, in->taken, memory_order_relaxed);
	while (driver_room(in) > 0)
		driver_offer(in,
			     &(struct extent){buffer_address(SLUICE_ENQUEUE, in->offered), BUFFER},
			     1, 0);
	while (driver_take(out, &completion))
		continue;
	while (driver_room(out) > 0) {
		struct extent extent = {buffer_address(SLUICE_DEQUEUE, out->offered)};

		extent.length = write_frame(guest_at(out->guest, extent.address), out->offered);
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
	tenant->rig = rig_create(0, RAM);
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

/* Another division of memory, so that the back end has to map anew and unmap what it had. */
static void
replace_memory_table(struct tenant *tenant)
{
	const uint64_t cut = random_between(4, RAM / PAGE - 1) * PAGE;
	const int fd = tenant->rig->guest.fd;
	const struct vhost_user_table table = {
		.count = 2,
		.regions = {{GUEST_BASE, cut, USER_BASE, 0},
			    {GUEST_BASE + cut, RAM - cut, USER_BASE + cut, cut}},
	};

	REQUIRE(rig_request(tenant->rig, VHOST_USER_SET_MEM_TABLE, &table, sizeof(table),
			    (int[]){fd, fd}, 2) == 0);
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

/* The rings stay as they are, and the bases sent are stale. */
static void
reconnect(struct tenant *tenant)
{
	struct rig *rig = tenant->rig;

	rig_disconnect(rig);
	rig_connect(rig);
	REQUIRE(rig_negotiate(rig, tenant->features) && rig_share_memory(rig, rig->guest.fd));
	REQUIRE(rig_start_ring(rig, SLUICE_ENQUEUE, 0) && rig_start_ring(rig, SLUICE_DEQUEUE, 0));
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
	return cmocka_run_group_tests(tests, NULL, NULL);
}

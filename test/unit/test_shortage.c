/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Every allocation of memory or an fd fails in turn. The linker sends those calls through here. */

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "rig.h"
#include "unit.h"

#define RAM (64 * PAGE)

static struct rte_mempool *pool;
static atomic_int calls_before_failure = -1;

static bool
fails(void)
{
	if (calls_before_failure < 0 || calls_before_failure-- != 0)
		return false;
	errno = ENOMEM;
	return true;
}

/* Stop counting, and return whether the failure came. */
static bool
has_failed(void)
{
	return atomic_exchange(&calls_before_failure, -1) < 0;
}

#define WRAP_IF(condition, type, name, failure, parameters, arguments) \
	type __real_##name parameters; \
	type __wrap_##name parameters; \
	type __wrap_##name parameters \
	{ \
		return (condition) && fails() ? (failure) : __real_##name arguments; \
	}
#define WRAP(...) WRAP_IF(true, __VA_ARGS__)

/* clang-format off */
WRAP(void *, malloc, NULL, (size_t a), (a))
WRAP(void *, calloc, NULL, (size_t a, size_t b), (a, b))
WRAP(void *, reallocarray, NULL, (void *a, size_t b, size_t c), (a, b, c))
WRAP(void *, rte_malloc_socket, NULL, (const char *a, size_t b, unsigned int c, int d), (a, b, c, d))
WRAP(void *, mmap64, MAP_FAILED, (void *a, size_t b, int c, int d, int e, off_t f), (a, b, c, d, e, f))
WRAP(int, eventfd, -1, (unsigned int a, int b), (a, b))
WRAP(int, epoll_create1, -1, (int a), (a))
WRAP(int, accept4, -1, (int a, void *b, void *c, int d), (a, b, c, d))
WRAP(int, pthread_create, EAGAIN, (pthread_t *a, void *b, void *(*c)(void *), void *d), (a, b, c, d))
WRAP_IF(b == EPOLL_CTL_ADD, int, epoll_ctl, -1, (int a, int b, int c, void *d), (a, b, c, d))
WRAP_IF(b == F_DUPFD_CLOEXEC, int, fcntl64, -1, (int a, int b, long c), (a, b, c))
/* clang-format on */

static void
making_a_port_fails_cleanly(void **state __rte_unused)
{
	int pair[2], calls = 0;

	assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, pair), 0);

	const struct sluice_port_config config = {.fd = pair[0], .flags = SLUICE_PORT_FD};
	const unsigned int fds = open_fds();

	for (bool failed = true; failed; calls++) {
		calls_before_failure = calls;

		struct sluice_port *port = sluice_port_create(&config);
		struct sluice_queue *queue =
			port != NULL ? sluice_port_queue(port, SLUICE_DEQUEUE, 3) : NULL;
		bool made = queue != NULL && sluice_queue_wake_fd(queue) >= 0 &&
			    sluice_port_open(port) == 0;
		uint64_t counters[SLUICE_PORT_COUNTERS] = {0};

		failed = has_failed();
		if (made)
			sluice_port_counters(port, counters);
		assert_int_equal(failed, !made || counters[SLUICE_RESOURCE_FAILURES] > 0);
		sluice_port_destroy(port);
		assert_int_equal(open_fds(), fds);
	}
	assert_true(calls > 10);
	close(pair[0]);
	close(pair[1]);
}

static bool
set_up_everything(struct rig *rig, const struct guest *log)
{
	const struct vhost_user_slot slot = {.region = {0, PAGE, 0, 0}};

	return rig_boot(rig, SPLIT | FEATURE(F_ACCESS_PLATFORM), 8) &&
	       rig_request(rig, VHOST_USER_ADD_MEM_REG, &slot, sizeof(slot), &log->fd, 1) == 0 &&
	       rig_request(rig, VHOST_USER_REM_MEM_REG, &slot, sizeof(slot), NULL, 0) == 0 &&
	       rig_request(rig, VHOST_USER_SET_LOG_BASE, &(struct vhost_user_log){.size = PAGE},
			   sizeof(struct vhost_user_log), &log->fd, 1) != HUNG_UP &&
	       rig_map_iommu(rig);
}

static void
a_session_is_refused_counted_and_can_be_tried_again(void **state __rte_unused)
{
	struct rig *rig = rig_create(SLUICE_PORT_IOMMU, RAM);
	struct guest log;
	int calls = 0, uncounted = 0;

	guest_create(&log, PAGE);
	assert_true(set_up_everything(rig, &log));
	rig_disconnect(rig);

	const unsigned int fds = open_fds();

	for (bool failed = true; failed; calls++) {
		sluice_port_reset_counters(rig->port);
		calls_before_failure = calls;

		bool accepted = set_up_everything(rig, &log);

		failed = has_failed();
		assert_true(failed || accepted);
		/* A call fd that gets no io_uring is only slower, which is no failure. */
		if (failed && accepted && rig_port_counter(rig, SLUICE_RESOURCE_FAILURES) == 0)
			uncounted++;
		else
			assert_int_equal(rig_port_counter(rig, SLUICE_RESOURCE_FAILURES), failed);
		if (!accepted) {
			rig_disconnect(rig);
			assert_true(set_up_everything(rig, &log));
		}
		rig_ping(rig, pool);
		rig_disconnect(rig);
		assert_int_equal(open_fds(), fds);
	}
	assert_true(calls > 25);
	/* It takes one mapping, for each of two rings. */
	assert_in_range(uncounted, 0, 2);
	guest_destroy(&log);
	rig_destroy(rig);
}

static void
offer_frames(struct rig *rig, uint32_t count, uint32_t length)
{
	struct driver *driver = &rig->driver[SLUICE_DEQUEUE];

	while (count-- > 0) {
		uint64_t address = rig_seam(rig) + 16 * driver->offered;

		*(uint8_t *)guest_at(&rig->guest, address + 12) = driver->offered;
		driver_offer(driver, &(struct extent){address, 12 + length}, 1, 0);
	}
}

static void
frames_wait_in_the_ring_while_the_pool_is_empty(void **state __rte_unused)
{
	struct rte_mempool *scarce = env_pool(5, 2048);
	struct rig *rig = rig_create(0, RAM);
	struct sluice_queue *queue = rig->queue[SLUICE_DEQUEUE];
	struct rte_mbuf *packets[32];
	struct completion completion;

	for (int kind = 0; kind < 4; kind++) {
		rig_configure(rig, kind & 1 ? SLUICE_QUEUE_GENERAL : 0);
		sluice_port_reset_counters(rig->port);
		assert_true(rig_boot(rig, kind & 2 ? PACKED : SPLIT, 32));
		offer_frames(rig, 30, 60);
		for (uint32_t next = 0; next < 30;) {
			uint16_t count = 0;

			for (int i = 0; i < 6; i++)
				count += sluice_dequeue(queue, scarce, packets + count, 20);
			assert_int_equal(count, 5);
			for (uint16_t i = 0; i < count; i++) {
				assert_int_equal(*rte_pktmbuf_mtod(packets[i], uint8_t *), next++);
				assert_true(driver_take(&rig->driver[SLUICE_DEQUEUE], &completion));
			}
			assert_false(driver_take(&rig->driver[SLUICE_DEQUEUE], &completion));
			rte_pktmbuf_free_bulk(packets, count);
		}
		assert_true(rig_counter(rig, SLUICE_DEQUEUE, SLUICE_ALLOC_FAILED) >= 5);

		/* A frame that needs more than the whole pool must not block those behind it. */
		offer_frames(rig, 1, 6 * 2048);
		offer_frames(rig, 1, 60);
		assert_int_equal(sluice_dequeue(queue, scarce, packets, 2), 1);
		assert_int_equal(packets[0]->pkt_len, 60);
		assert_int_equal(rig_counter(rig, SLUICE_DEQUEUE, SLUICE_DROP_NO_MBUF), 1);
		rte_pktmbuf_free(packets[0]);
		assert_true(rte_mempool_full(scarce));
		rig_disconnect(rig);
	}
	rig_destroy(rig);
}

static void
a_frame_without_its_external_buffer_is_dropped(void **state __rte_unused)
{
	struct rig *rig = rig_create(0, RAM);
	struct rte_mbuf *packets[2];

	rig_configure(rig, SLUICE_QUEUE_EXTBUF | SLUICE_QUEUE_LINEAR);
	assert_true(rig_boot(rig, SPLIT, 8));
	offer_frames(rig, 2, 9000);
	calls_before_failure = 0;
	assert_int_equal(sluice_dequeue(rig->queue[SLUICE_DEQUEUE], pool, packets, 2), 1);
	assert_true(has_failed());
	assert_int_equal(rig_counter(rig, SLUICE_DEQUEUE, SLUICE_DROP_NO_MBUF), 1);
	assert_int_equal(packets[0]->data_len, 9000);
	assert_int_equal(*rte_pktmbuf_mtod(packets[0], uint8_t *), 1);
	rte_pktmbuf_free(packets[0]);
	assert_true(rte_mempool_full(pool));
	rig_destroy(rig);
}

static void
a_frame_that_eats_into_the_headroom_stays_aligned(void **state __rte_unused)
{
	struct rig *rig = rig_create(0, RAM);
	struct rte_mbuf *m;

	rig_configure(rig, SLUICE_QUEUE_EXTBUF | SLUICE_QUEUE_LINEAR);
	assert_true(rig_boot(rig, SPLIT, 8));
	for (uint32_t length = UINT16_MAX - 2 * RTE_PKTMBUF_HEADROOM; length <= UINT16_MAX;
	     length++) {
		struct completion completion;

		offer_frames(rig, 1, length);
		assert_int_equal(sluice_dequeue(rig->queue[SLUICE_DEQUEUE], pool, &m, 1), 1);
		assert_true(driver_take(&rig->driver[SLUICE_DEQUEUE], &completion));
		assert_int_equal(m->data_len, length);
		assert_int_equal(rte_pktmbuf_mtod(m, uintptr_t) % RTE_CACHE_LINE_SIZE, 0);
		rte_pktmbuf_free(m);
	}
	rig_destroy(rig);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(making_a_port_fails_cleanly),
		cmocka_unit_test(a_session_is_refused_counted_and_can_be_tried_again),
		cmocka_unit_test(frames_wait_in_the_ring_while_the_pool_is_empty),
		cmocka_unit_test(a_frame_without_its_external_buffer_is_dropped),
		cmocka_unit_test(a_frame_that_eats_into_the_headroom_stays_aligned),
	};

	env_init();
	pool = env_pool(64, 2048);
	return cmocka_run_group_tests(tests, NULL, NULL);
}

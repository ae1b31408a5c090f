/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Kick, call and error fds of each kind, which must never block. */

#include <errno.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <unistd.h>

#include "notifier.h"
#include "rig.h"
#include "unit.h"

/* Its memory file is an fd of no suitable kind. */
static struct guest guest;

static void
no_kind_of_notifier_blocks(void **state __rte_unused)
{
	int pairs[3][2] = {{eventfd(0, 0)}};
	struct notifier out, in;
	uint64_t value;

	pairs[0][1] = dup(pairs[0][0]);
	assert_int_equal(pipe(pairs[1]), 0);
	assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, pairs[2]), 0);
	assert_int_equal(notifier_open(&out, guest.fd, true), -EBADF);
	assert_int_equal(notifier_open(&out, pairs[1][0], true), -EBADF);
	for (size_t i = 0; i < RTE_DIM(pairs); i++) {
		assert_int_equal(notifier_open(&out, pairs[i][1], true), 0);
		assert_int_equal(notifier_open(&in, pairs[i][0], false), 0);
		notifier_drain(&in);
		notifier_signal(&out);
		assert_int_equal(read(pairs[i][0], &value, sizeof(value)), sizeof(value));
		assert_int_equal(value, 1);
		assert_int_equal(eventfd_write(pairs[i][1], UINT64_MAX - 1), 0);
		for (int n = 0; n < 10000; n++)
			notifier_signal(&out);
		notifier_close(&in);
		close(pairs[i][0]);
		notifier_signal(&out);
		notifier_close(&out);
		close(pairs[i][1]);
	}
}

/* With few fds to spare, or where the kernel denies an io_uring, AIO has to do. */
static void
an_expedited_eventfd_gets_every_signal_and_never_blocks(void **state __rte_unused)
{
	struct rlimit limit;

	assert_int_equal(getrlimit(RLIMIT_NOFILE, &limit), 0);
	for (int scarce = 0; scarce < 2; scarce++) {
		const int fd = eventfd(0, 0);
		const struct rlimit tight = {fd + 8, limit.rlim_max};
		const unsigned int fds = open_fds();
		struct notifier call;
		eventfd_t signals;

		assert_int_equal(notifier_open(&call, fd, true), 0);
		assert_int_equal(setrlimit(RLIMIT_NOFILE, scarce ? &tight : &limit), 0);
		notifier_expedite(&call);
		assert_int_equal(setrlimit(RLIMIT_NOFILE, &limit), 0);
		assert_true(!scarce || call.uring.rings == NULL);
		for (int i = 0; i < 1000; i++)
			notifier_signal(&call);
		assert_true(eventfd_read(fd, &signals) == 0 && signals == 1000);
		assert_int_equal(eventfd_write(fd, UINT64_MAX - 1), 0);
		notifier_signal(&call);
		notifier_close(&call);
		/* An earlier test has set AIO up, which keeps an fd. */
		assert_int_equal(open_fds(), fds);
		close(fd);
	}
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(no_kind_of_notifier_blocks),
		cmocka_unit_test(an_expedited_eventfd_gets_every_signal_and_never_blocks),
	};

	guest_create(&guest, PAGE);
	return cmocka_run_group_tests(tests, NULL, NULL);
}

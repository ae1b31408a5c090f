/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* lib/memory: address maps, regions, the IOTLB, the dirty log, and who gets a SIGBUS. */

#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "dirty_log.h"
#include "driver.h"
#include "iotlb.h"
#include "unit.h"

#define READ_WRITE (ACCESS_READ | ACCESS_WRITE)

static int alarm_fd;

static struct mapping *
map_new_file(uint64_t size)
{
	struct file_range range = {memory_file(size), 0, size};
	struct mapping *mapping;

	assert_int_equal(mapping_create(&range, alarm_fd, &mapping), 0);
	close(range.fd);
	return mapping;
}

/* The model is an array that names, for each address, the start of its span plus one. */
static void
the_address_map_follows_a_model(void **state __rte_unused)
{
	FOR_SEEDS(200) {
		const uint64_t base = seed % 2 ? 0 : UINT64_MAX - 256;
		struct address_map map = {0};
		uint16_t owner[256] = {0};

		for (int step = 0; step < 100; step++) {
			uint32_t first = random_below(248), last = first + random_below(8);
			struct span span = {.start = base + first, .size = last - first + 1};
			bool hit[257] = {0}, taken = false;

			for (uint32_t at = first; at <= last; at++) {
				hit[owner[at]] = true;
				taken |= owner[at] != 0;
			}
			if (one_in(4)) {
				address_map_remove(&map, base + first, base + last);
				for (uint32_t at = 0; at < 256; at++)
					owner[at] = hit[owner[at]] ? 0 : owner[at];
			} else {
				REQUIRE(address_map_insert(&map, &span) == (taken ? -EEXIST : 0));
				for (uint32_t at = first; at <= last && !taken; at++)
					owner[at] = first + 1;
			}
			for (uint32_t at = 0; at < 256; at++) {
				const struct span *found = address_map_find(&map, base + at);

				REQUIRE((found != NULL ? found->start - base + 1 : 0) == owner[at]);
			}
		}
		address_map_clear(&map);
	}
}

static void
a_mapping_stays_within_its_file(void **state __rte_unused)
{
	const int fd = memory_file(3 * PAGE);
	const struct file_range bad[] = {
		{fd, 0, 0},	     {fd, 0, 3 * PAGE + 1}, {fd, 1, 3 * PAGE},
		{fd, UINT64_MAX, 2}, {fd, 2, -1},
	};
	struct file_range odd = {fd, PAGE + 5, PAGE};
	struct mapping *mapping;

	for (size_t i = 0; i < RTE_DIM(bad); i++)
		assert_int_equal(mapping_create(&bad[i], alarm_fd, &mapping), -ERANGE);
	assert_int_equal(mapping_create(&(struct file_range){alarm_fd, 0, 1}, alarm_fd, &mapping),
			 -EBADF);

	assert_int_equal(pwrite(fd, "x", 1, PAGE + 5), 1);
	assert_int_equal(mapping_create(&odd, alarm_fd, &mapping), 0);
	assert_int_equal(mapping->data[0], 'x');
	assert_true(mapping_matches(mapping, &odd));
	assert_false(mapping_matches(mapping, &(struct file_range){fd, PAGE, PAGE}));
	odd.fd = memory_file(3 * PAGE);
	assert_false(mapping_matches(mapping, &odd));
	mapping_release(mapping);
	close(odd.fd);
	close(fd);
}

static void
regions_are_checked_and_limited(void **state __rte_unused)
{
	struct mapping *mapping = map_new_file(PAGE);
	struct guest_memory memory = {0}, copy = {0};
	struct region region = {0, USER_BASE, PAGE, mapping};

	assert_int_equal(guest_memory_add(&memory, &(struct region){-1, 0, 2, mapping}), -EINVAL);
	assert_int_equal(guest_memory_add(&memory, &(struct region){0, -1, 2, mapping}), -EINVAL);
	assert_int_equal(guest_memory_add(&memory, &(struct region){0, 0, 0, mapping}), -EINVAL);
	assert_int_equal(
		guest_memory_add(&memory,
				 &(struct region){0, 0, GUEST_MEMORY_MAX_BYTES + 1, mapping}),
		-ENOSPC);
	for (int i = 0; i < GUEST_MEMORY_MAX_REGIONS; i++) {
		assert_int_equal(guest_memory_add(&memory, &region), 0);
		assert_true(guest_memory_add(&memory, &region) == -EEXIST || i == 508);
		region.guest_address += 2 * PAGE;
	}
	assert_int_equal(guest_memory_add(&memory, &region), -ENOSPC);
	assert_int_equal(mapping->references, 1 + 509);

	region.guest_address = 20 * PAGE;
	assert_int_equal(guest_memory_copy(&copy, &memory, guest_memory_find(&memory, &region)), 0);
	guest_memory_clear(&memory);
	assert_null(guest_memory_find(&copy, &region));
	for (uint64_t page = 0; page < 1030; page++)
		assert_int_equal(address_map_find(&copy.physical, page * PAGE + 7) != NULL,
				 page % 2 == 0 && page != 20 && page < 2 * 509);
	guest_memory_clear(&copy);
	assert_int_equal(mapping->references, 1);
	mapping_release(mapping);
}

/* Two regions that adjoin for the front end and lie apart for the guest. */
static struct guest_memory
two_regions(void)
{
	struct guest_memory memory = {0};

	for (uint64_t i = 0; i < 2; i++) {
		struct region region = {(2 - i) << 30, USER_BASE + i * PAGE, PAGE,
					map_new_file(PAGE)};

		assert_int_equal(guest_memory_add(&memory, &region), 0);
		mapping_release(region.mapping);
	}
	return memory;
}

static void
the_iotlb_splits_replaces_and_invalidates(void **state __rte_unused)
{
	struct guest_memory memory = two_regions();
	struct iotlb_update update = {0x5000, 3 * PAGE, USER_BASE + 96, ACCESS_READ};
	struct iotlb iotlb = {0};

	assert_int_equal(iotlb_insert(&iotlb, &memory, &update), 0);

	const struct span *span = address_map_find(&iotlb.map, 0x5000);

	assert_ptr_equal(span->host, memory.regions[0].mapping->data + 96);
	assert_int_equal(span->size, PAGE - 96);
	assert_int_equal(span->guest_address, (UINT64_C(2) << 30) + 96);
	span = address_map_find(&iotlb.map, 0x6000 - 96);
	assert_ptr_equal(span->host, memory.regions[1].mapping->data);
	assert_int_equal(span->access, ACCESS_READ);
	assert_null(address_map_find(&iotlb.map, 0x7000 - 96));

	update = (struct iotlb_update){0x6000, 16, USER_BASE, READ_WRITE};
	assert_int_equal(iotlb_insert(&iotlb, &memory, &update), 0);
	assert_int_equal(address_map_find(&iotlb.map, 0x6000)->access, READ_WRITE);
	update.user_address--;
	assert_int_equal(iotlb_insert(&iotlb, &memory, &update), -EFAULT);
	update.iova = UINT64_MAX - 3;
	assert_int_equal(iotlb_insert(&iotlb, &memory, &update), -EINVAL);

	iotlb_invalidate(&iotlb, 0x5000, 0);
	assert_int_equal(iotlb.map.count, 2);
	iotlb_invalidate(&iotlb, 0x600f, UINT64_MAX);
	assert_null(address_map_find(&iotlb.map, 0x6000));
	assert_non_null(address_map_find(&iotlb.map, 0x5000));
	iotlb_clear(&iotlb);
	guest_memory_clear(&memory);
}

static void
the_iotlb_is_bounded_and_keeps_the_newest(void **state __rte_unused)
{
	struct guest_memory memory = two_regions();
	struct iotlb iotlb = {0};

	for (uint64_t i = 0; i < IOTLB_MAX_ENTRIES + 1000; i++) {
		struct iotlb_update update = {i * PAGE, PAGE, USER_BASE, READ_WRITE};

		assert_int_equal(iotlb_insert(&iotlb, &memory, &update), 0);
		assert_non_null(address_map_find(&iotlb.map, i * PAGE));
		assert_int_equal(iotlb.map.count, RTE_MIN(i + 1, (uint64_t)IOTLB_MAX_ENTRIES));
	}
	iotlb_clear(&iotlb);
	guest_memory_clear(&memory);
}

static bool
mark_and_flush(const struct mapping *log, uint64_t address, uint64_t length)
{
	struct dirty_pages dirty = {0};
	const bool fits = dirty_log_mark(log, &dirty, address, length);

	dirty_log_flush(log, &dirty);
	return fits;
}

static void
the_dirty_log_marks_exactly_the_pages_written(void **state __rte_unused)
{
	struct mapping *log = map_new_file(4);

	FOR_SEEDS(5000) {
		uint64_t address = random_below(36) * PAGE + (one_in(2) ? 0 : random_below(PAGE));
		uint64_t length = random_below(4) * PAGE + random_below(3);
		uint64_t expected = 0, found;

		for (uint64_t at = address; at < address + length; at = (at | (PAGE - 1)) + 1)
			expected |= UINT64_C(1) << at / PAGE;
		memset(log->data, 0, sizeof(found));
		REQUIRE(mark_and_flush(log, address, length) == (expected >> 32 == 0));
		memcpy(&found, log->data, sizeof(found));
		REQUIRE(found == (uint32_t)expected);
	}
	assert_false(mark_and_flush(log, UINT64_MAX, 2));
	mapping_release(log);
}

/* More groups than are gathered at once, in logs of any size and alignment. */
static void
scattered_marks_all_survive_until_one_flush(void **state __rte_unused)
{
	struct mapping *file = map_new_file(PAGE);

	FOR_SEEDS(500) {
		const uint32_t offset = one_in(2) ? 0 : random_below(8);
		const struct mapping log = {
			.data = file->data + offset,
			.size = random_between(32 * DIRTY_PAGES_GROUPS, PAGE / 2),
		};
		const uint32_t pages = 8 * log.size;
		struct dirty_pages dirty = {0};
		uint8_t expected[PAGE] = {0};

		memset(file->data, 0, PAGE);
		for (int mark = 0; mark < 300; mark++) {
			const uint64_t first = random_below(pages + 64);
			const uint64_t count = random_between(1, one_in(20) ? 200 : 2);

			REQUIRE(dirty_log_mark(&log, &dirty, first * PAGE, count * PAGE) ==
				(first + count <= pages));
			for (uint64_t page = first; page < first + count && page < pages; page++)
				expected[offset + page / 8] |= 1 << page % 8;
		}
		dirty_log_flush(&log, &dirty);
		REQUIRE(memcmp(file->data, expected, PAGE) == 0);

		/* Pages that the front end has since taken must not come back. */
		memset(file->data, 0, PAGE);
		memset(expected, 0, PAGE);
		dirty_log_flush(&log, &dirty);
		REQUIRE(memcmp(file->data, expected, PAGE) == 0);
	}
	mapping_release(file);
}

static void
a_truncated_file_turns_into_zeros(void **state __rte_unused)
{
	struct file_range range = {memory_file(16 * PAGE), 0, 16 * PAGE};
	struct mapping *victim, *bystander = map_new_file(PAGE);
	eventfd_t alarms;

	assert_int_equal(mapping_create(&range, alarm_fd, &victim), 0);

	volatile char *data = victim->data;

	data[9 * PAGE] = bystander->data[0] = 1;
	assert_false(mapping_faulted(victim));
	assert_int_equal(ftruncate(range.fd, PAGE), 0);
	assert_int_equal(data[9 * PAGE], 0);
	data[15 * PAGE] = 2;
	assert_true(mapping_faulted(victim));
	assert_int_equal(eventfd_read(alarm_fd, &alarms), 0);
	assert_int_equal(alarms, 1);
	assert_false(mapping_faulted(bystander));
	assert_int_equal(bystander->data[0], 1);
	mapping_release(victim);
	mapping_release(bystander);
	close(range.fd);
}

enum {
	PLAIN_HANDLER_RAN = 41,
	INFO_HANDLER_RAN,
	WRONG,
};

static volatile char *volatile foreign;

static bool
is_blocked(int number)
{
	sigset_t mask;

	return pthread_sigmask(SIG_BLOCK, NULL, &mask) == 0 && sigismember(&mask, number);
}

static void
plain_handler(int number)
{
	_exit(is_blocked(number) ? PLAIN_HANDLER_RAN : WRONG);
}

static void
info_handler(int number __rte_unused, siginfo_t *info, void *context __rte_unused)
{
	_exit(info->si_code <= 0 || info->si_addr == foreign ? INFO_HANDLER_RAN : WRONG);
}

/* These two end as crash reporters do: by faulting again, or by raising the signal again. */
static void
returning_handler(int number __rte_unused)
{
	static volatile sig_atomic_t runs;

	if (++runs > 1)
		_exit(WRONG);
}

static void
raising_handler(int number)
{
	signal(number, SIG_DFL);
	raise(number);
}

/* Fault in a guarded mapping, and end the process unless that was absorbed. */
static void
survive_a_truncation(const struct mapping *mapping, int fd)
{
	if (ftruncate(fd, 0) != 0 || *(volatile char *)mapping->data != 0 ||
	    !mapping_faulted(mapping))
		_exit(WRONG);
}

/*
 * A child sets `action`, before or after it has a guard, and blocks every signal. It faults in
 * guarded memory, and then causes a SIGBUS elsewhere. Return its status.
 */
static int
status_after_foreign_sigbus(struct sigaction action, bool before, bool by_fault)
{
	pid_t child = fork();
	int status;

	if (child == 0) {
		const struct file_range range = {memory_file(PAGE), 0, PAGE};
		struct mapping *guarded;
		sigset_t all;

		setrlimit(RLIMIT_CORE, &(struct rlimit){0});
		if (before)
			sigaction(SIGBUS, &action, NULL);
		if (mapping_create(&range, alarm_fd, &guarded) != 0)
			_exit(WRONG);

		/* The very address that a guard has just left. */
		struct mapping *gone = map_new_file(PAGE);
		void *start = gone->start;

		mapping_release(gone);
		foreign = mmap(start, PAGE, PROT_READ, MAP_SHARED | MAP_FIXED, memory_file(0), 0);
		if (!before)
			sigaction(SIGBUS, &action, NULL);
		sigfillset(&all);
		pthread_sigmask(SIG_SETMASK, &all, NULL);
		survive_a_truncation(guarded, range.fd);
		_exit(by_fault ? *foreign : raise(SIGBUS));
	}
	assert_int_equal(waitpid(child, &status, 0), child);
	return WIFSIGNALED(status) ? -WTERMSIG(status) : WEXITSTATUS(status);
}

static void
any_other_sigbus_gets_the_applications_action(void **state __rte_unused)
{
	const struct {
		struct sigaction action;
		int after_signal, after_fault;
	} cases[] = {
		{{.sa_handler = plain_handler}, PLAIN_HANDLER_RAN, PLAIN_HANDLER_RAN},
		{{.sa_sigaction = info_handler, .sa_flags = SA_SIGINFO},
		 INFO_HANDLER_RAN,
		 INFO_HANDLER_RAN},
		{{.sa_handler = returning_handler, .sa_flags = SA_RESETHAND}, 0, -SIGBUS},
		{{.sa_handler = raising_handler}, -SIGBUS, -SIGBUS},
		{{.sa_handler = SIG_DFL}, -SIGBUS, -SIGBUS},
		{{.sa_handler = SIG_IGN}, 0, -SIGBUS},
	};

	for (size_t i = 0; i < RTE_DIM(cases); i++) {
		for (int before = 0; before <= 1; before++) {
			assert_int_equal(
				status_after_foreign_sigbus(cases[i].action, before, false),
				cases[i].after_signal);
			assert_int_equal(status_after_foreign_sigbus(cases[i].action, before, true),
					 cases[i].after_fault);
		}
	}
}

static void
the_application_reads_back_what_it_set(void **state __rte_unused)
{
	struct mapping *mapping = map_new_file(PAGE);
	struct sigaction action = {.sa_sigaction = info_handler, .sa_flags = SA_SIGINFO};
	struct sigaction earlier, now;
	sigset_t all, saved;

	assert_int_equal(sigaction(SIGBUS, &action, &earlier), 0);
	assert_int_equal(sigaction(SIGBUS, NULL, &now), 0);
	assert_true(now.sa_sigaction == info_handler && (now.sa_flags & SA_SIGINFO) != 0);
	assert_true(signal(SIGBUS, plain_handler) == now.sa_handler);
	assert_true(sysv_signal(SIGBUS, raising_handler) == plain_handler);
	assert_int_equal(sigaction(SIGBUS, &earlier, &now), 0);
	assert_true(now.sa_handler == raising_handler && (now.sa_flags & SA_RESETHAND) != 0);

	/* Other signals are as ever. */
	assert_int_equal(sigaction(SIGKILL, &action, NULL), -1);
	sigfillset(&all);
	assert_int_equal(sigprocmask(SIG_BLOCK, &all, &saved), 0);
	assert_true(is_blocked(SIGUSR1) && !is_blocked(SIGBUS));
	assert_int_equal(sigprocmask(SIG_SETMASK, &saved, NULL), 0);
	mapping_release(mapping);
}

/* A pointer from dlsym() is one of the ways to the kernel that Sluice cannot see. */
static void
the_next_mapping_takes_the_signal_back(void **state __rte_unused)
{
	__typeof__(signal) *unseen_signal = dlsym(RTLD_DEFAULT, "signal");
	const struct file_range range = {memory_file(PAGE), 0, PAGE};
	struct mapping *mapping;

	mapping_release(map_new_file(PAGE));
	unseen_signal(SIGBUS, plain_handler);
	assert_int_equal(mapping_create(&range, alarm_fd, &mapping), 0);
	survive_a_truncation(mapping, range.fd);
	assert_true(signal(SIGBUS, SIG_DFL) == plain_handler);
	mapping_release(mapping);
	close(range.fd);
}

int
main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_address_map_follows_a_model),
		cmocka_unit_test(a_mapping_stays_within_its_file),
		cmocka_unit_test(regions_are_checked_and_limited),
		cmocka_unit_test(the_iotlb_splits_replaces_and_invalidates),
		cmocka_unit_test(the_iotlb_is_bounded_and_keeps_the_newest),
		cmocka_unit_test(the_dirty_log_marks_exactly_the_pages_written),
		cmocka_unit_test(scattered_marks_all_survive_until_one_flush),
		cmocka_unit_test(a_truncated_file_turns_into_zeros),
		cmocka_unit_test(any_other_sigbus_gets_the_applications_action),
		cmocka_unit_test(the_application_reads_back_what_it_set),
		cmocka_unit_test(the_next_mapping_takes_the_signal_back),
	};

	alarm_fd = eventfd(0, EFD_NONBLOCK);
	return cmocka_run_group_tests(tests, NULL, NULL);
}

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* The table of guarded ranges, and the SIGBUS handler that consults it. */

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdint.h>
#include <sys/eventfd.h>
#include <sys/mman.h>

#include <rte_common.h>
#include <rte_debug.h>

#include "fault_guard.h"
#include "lazy_map.h"
#include "sigbus.h"

/* Half of Linux's default limit on a process's mappings, so that peers cannot use them all. */
#define MAX_GUARDS 32768

struct fault_guard {
	_Atomic(char *) start; /* NULL while the slot is free. */
	_Atomic size_t length;
	_Atomic size_t page_size;
	atomic_int alarm_fd;
	atomic_bool tripped;
};

/* The handler cannot take a lock or follow freed pointers, hence a fixed table. */
static struct fault_guard guards[MAX_GUARDS];
static atomic_uint guards_used; /* No slot from here on has ever been taken. */
/* Held while a free slot is being taken. */
static pthread_mutex_t table_lock = PTHREAD_MUTEX_INITIALIZER;

static struct fault_guard *
find_guard(const void *address)
{
	for (unsigned int i = 0; i < guards_used; i++) {
		struct fault_guard *guard = &guards[i];
		char *start = guard->start;

		/* The second look rules out a slot that was reused between the two loads. */
		if (start != NULL && (uintptr_t)address - (uintptr_t)start < guard->length &&
		    guard->start == start)
			return guard;
	}
	return NULL;
}

/* mremap() swaps the pages in one step, so other threads never meet a hole. */
static bool
replace_with_zeros(void *start, size_t length)
{
	void *zeros = lazy_map(length, true, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (zeros == NULL)
		return false;
	if (mremap(zeros, length, length, MREMAP_MAYMOVE | MREMAP_FIXED, start) != MAP_FAILED)
		return true;
	munmap(zeros, length);
	return false;
}

/* In the handler: if the fault lies in a guarded range, make the access succeed next time. */
static bool
absorb_fault(const siginfo_t *info)
{
	/* A signal sent with kill() has no address. */
	struct fault_guard *guard = info->si_code > 0 ? find_guard(info->si_addr) : NULL;

	if (guard == NULL)
		return false;

	const size_t offset = (char *)info->si_addr - guard->start;
	char *page = guard->start + RTE_ALIGN_FLOOR(offset, (size_t)guard->page_size);

	/* Strict overcommit accounting may refuse the whole range. */
	if (!replace_with_zeros(guard->start, guard->length) &&
	    !replace_with_zeros(page, guard->page_size))
		return false;
	guard->tripped = true; /* Before the alarm, whose reader looks for it. */
	eventfd_write(guard->alarm_fd, 1);
	return true;
}

static void
handle_sigbus(int number __rte_unused, siginfo_t *info, void *context)
{
	int saved_errno = errno;

	if (!absorb_fault(info))
		sigbus_pass_on(info, context);
	errno = saved_errno;
}

struct fault_guard *
fault_guard_add(void *start, size_t length, size_t page_size, int alarm_fd)
{
	struct fault_guard *guard = guards;

	RTE_ASSERT(start != NULL && length % page_size == 0);
	sigbus_claim(handle_sigbus);
	pthread_mutex_lock(&table_lock);
	while (guard < guards + MAX_GUARDS && guard->start != NULL)
		guard++;
	if (guard == guards + MAX_GUARDS) {
		pthread_mutex_unlock(&table_lock);
		return NULL;
	}
	guard->length = length;
	guard->page_size = page_size;
	guard->alarm_fd = alarm_fd;
	guard->tripped = false;
	guard->start = start; /* Last: pairs with the first load in find_guard(). */
	if (guard == guards + guards_used)
		guards_used++;
	pthread_mutex_unlock(&table_lock);
	return guard;
}

void
fault_guard_disarm(struct fault_guard *guard)
{
	guard->alarm_fd = -1;
}

void
fault_guard_remove(struct fault_guard *guard)
{
	RTE_ASSERT(guard->start != NULL);
	guard->start = NULL;
}

bool
fault_guard_tripped(const struct fault_guard *guard)
{
	return guard->tripped;
}

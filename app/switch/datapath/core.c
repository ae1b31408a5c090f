/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

#include "core.h"

#include <errno.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

#include <rte_lcore.h>
#include <rte_malloc.h>

#include "common/grace.h"
#include "common/report.h"
#include "ports/mbufs.h"

struct core *cores[RTE_MAX_LCORE];
unsigned int core_total;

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
	counter_tables[lcore] = &core->counters;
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

/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* NUMA placement. Each object has pages of its own, so that the kernel can migrate it alone. */

#include <limits.h>
#include <numaif.h>
#include <stdint.h>
#include <sys/mman.h>
#include <unistd.h>

#include <rte_common.h>

#include "placement.h"

void *
placement_alloc(size_t size)
{
	void *object = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	return object == MAP_FAILED ? NULL : object;
}

void
placement_free(void *object, size_t size)
{
	if (object != NULL)
		munmap(object, size);
}

int
placement_node_of(const void *address)
{
	void *page = (void *)RTE_ALIGN_FLOOR((uintptr_t)address, (uintptr_t)sysconf(_SC_PAGESIZE));
	int node = -1;

	/* With no target this only asks, and unlike get_mempolicy() it faults nothing in. */
	return move_pages(0, 1, &page, NULL, &node, 0) == 0 && node >= 0 ? node : -1;
}

void
placement_move(void *object, size_t size, int node)
{
	const int max_nodes = sizeof(unsigned long) * CHAR_BIT;

	if (node < 0 || node >= max_nodes || placement_node_of(object) == node)
		return;

	unsigned long nodes = 1UL << node;

	mbind(object, size, MPOL_PREFERRED, &nodes, max_nodes + 1, MPOL_MF_MOVE);
}

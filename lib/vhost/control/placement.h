/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* Memory that can follow a ring to its NUMA node without changing its address. It needs no lock. */

#ifndef SLUICE_VHOST_CONTROL_PLACEMENT_H
#define SLUICE_VHOST_CONTROL_PLACEMENT_H

#include <stddef.h>

/* Zeroed pages, or NULL. */
void *placement_alloc(size_t size);
void placement_free(void *object, size_t size);

/* The node of a page that we have touched, or -1. */
int placement_node_of(const void *address);

/* Move an object's pages to a node, as far as that is possible. A node of -1 does nothing. */
void placement_move(void *object, size_t size, int node);

#endif /* SLUICE_VHOST_CONTROL_PLACEMENT_H */

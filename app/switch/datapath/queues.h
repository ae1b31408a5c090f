/* SPDX-License-Identifier: BSD-3-Clause
 * Copyright(c) 2026 The Sluice authors
 */

/* A port's streams and Tx queues, one for each queue of its device. No core may be using them. */

#ifndef SWITCH_QUEUES_H
#define SWITCH_QUEUES_H

#include "ports/ethdev.h"

/* After the port has started. Say why and return -1 on failure. */
int queues_create(struct port *port);

/* Before its device stops. A port that has none is accepted. */
void queues_destroy(struct port *port);

/*
 * As nic_reshape(). Streams stay where they are, and on their cores, unless their number changes.
 */
int queues_reshape(struct port *port, const struct port_shape *shape);

#endif /* SWITCH_QUEUES_H */
